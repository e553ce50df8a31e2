import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from magwatch_adapters.text import decode_text, narrow_text, needs_guess

TEXT = "time,Bx (µT)\n1,2°\n"
WIDE = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", *WIDE])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_decoding_gives_the_same_text_however_it_was_saved(encoding, ending):
    assert decode_text(TEXT.replace("\n", ending).encode(encoding)) == TEXT


@given(st.sampled_from([b"", codecs.BOM_UTF16_LE, codecs.BOM_UTF32_BE]), st.binary())
def test_decoding_arbitrary_bytes_gives_text_with_line_feeds(mark, data):
    assert "\r" not in decode_text(mark + data)


def test_a_stray_byte_spoils_no_other_character_and_is_owned_up_to():
    mixed = "µ".encode() + "é".encode("cp1252")
    assert (decode_text(mixed), needs_guess(mixed)) == ("µé", True)
    assert not any(needs_guess(TEXT.encode(encoding)) for encoding in ["utf-8", *WIDE])


@pytest.mark.parametrize("encoding", WIDE)
def test_narrowing_byte_by_byte_gives_utf8(encoding):
    chunks = (bytes([byte]) for byte in TEXT.encode(encoding))
    assert b"".join(narrow_text(chunks)) == TEXT.encode()


def test_narrowing_leaves_binary_frames_alone():
    frames = bytes.fromhex("000a001400f00d") * 50
    assert b"".join(narrow_text([frames[:9], frames[9:]])) == frames
