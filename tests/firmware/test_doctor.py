import json

from edgegen.firmware import doctor
from tests.link.rigs import cli


def test_what_is_optional_is_named_with_its_remedy_and_fails_nothing(monkeypatch, capsys):
    monkeypatch.setattr(doctor, "locate", lambda _: None)
    monkeypatch.setattr(doctor, "usb_ports", lambda: {"/no/such/port": "1366:1015"})
    cli("doctor")
    out = capsys.readouterr().out
    assert "stm32flash (optional): apt install stm32flash" in out
    assert "/no/such/port (optional): join the port's group" in out


def test_what_is_broken_fails(monkeypatch, tmp_path, capsys):
    (tmp_path / "board.toml").write_text("title = ")
    monkeypatch.setenv("EDGEGEN_BOARDS", str(tmp_path))
    monkeypatch.setenv("EDGEGEN_CC", "no-such-compiler")
    cli("doctor", "--json", status=1)
    checks = json.loads(capsys.readouterr().out)["checks"]
    broken = {check["name"]: check for check in checks if check["required"] and not check["ok"]}
    assert broken.keys() == {"host compiler", "boards"}
    assert "EDGEGEN_CC" in broken["host compiler"]["remedy"]
