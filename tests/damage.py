"""Small random edits to good input, for property tests of parsers."""

from hypothesis import strategies as st

EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 3),
        st.binary(max_size=2) | st.text(',;"\n:-e9.[{ &*!', max_size=3).map(str.encode),
    ),
    min_size=1,
    max_size=3,
)


def damaged(data, edits):
    for place, removed, inserted in edits:
        at = int(place * len(data))
        data = data[:at] + inserted + data[at + removed :]
    return data
