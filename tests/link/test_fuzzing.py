from tests.link.fuzzing import build_c_parser, fuzz
from tests.support import tool


def test_both_frame_parsers_survive_mutated_frames_and_agree(tmp_path):
    seen = fuzz(build_c_parser(tmp_path, tool("cc")), 20_000, seed=0)
    # Damage, another version, bad contents, and each of the eight messages.
    assert len(seen) == 11, seen
