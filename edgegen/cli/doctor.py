"""`edgegen doctor`."""

from edgegen.cli import output
from edgegen.cli.options import Json
from edgegen.errors import CheckFailed


def doctor(as_json: Json = False) -> None:
    """Try the compilers and the emulator, and say what is missing and how to get it."""
    from dataclasses import asdict

    from edgegen.firmware.doctor import examine

    findings = list(examine())
    broken = [finding.name for finding in findings if finding.required and not finding.ok]
    if as_json:
        output.print_json({"ok": not broken, "checks": list(map(asdict, findings))})
    else:
        rows = [
            ("ok" if f.ok else "BROKEN" if f.required else "missing", f.name, f.purpose, f.detail)
            for f in findings
        ]
        output.print_table(("", "what", "for", "found"), rows, left=4)
        output.say()
        for finding in (finding for finding in findings if not finding.ok):
            output.say(
                f"{finding.name}{'' if finding.required else ' (optional)'}: {finding.remedy}"
            )
        if not broken:
            output.say("Everything that fitting, building and emulating need is here.")
    if broken:
        raise CheckFailed(f"edgegen cannot work without: {', '.join(broken)}.")


COMMANDS = {"doctor": doctor}
