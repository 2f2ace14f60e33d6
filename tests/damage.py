"""Hypothesis strategies for files that a parser must survive."""

from hypothesis import strategies as st

_TOKENS = (b"\n", b",", b";", b'"', b"[", b"#", b"-", b".", b"0", b"nan", b"1e999", b"\xff", b"\0")


@st.composite
def _edited(draw, samples):
    content = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(content)))
        patch = draw(st.sampled_from(_TOKENS) | st.binary(max_size=4))
        removed = draw(st.sampled_from([len(patch), len(patch), 0, 1, 40, len(content)]))
        content = content[:start] + patch + content[start + removed :]
    return content


def damaged(*samples):
    """Any bytes, but mostly good files with a few edits, which get further into a parser."""
    edited = _edited([s if isinstance(s, bytes) else s.encode() for s in samples])
    return st.one_of(edited, edited, edited, st.binary(max_size=200))
