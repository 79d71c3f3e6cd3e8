"""Other bytes around synthetic GRIB messages."""

import pytest

from clcp_xr import open_forecast
from clcp_xr.errors import ClcpWarning
from tests.builders import write
from tests.io.readers.grib.builders import coded

OTHER = [
    bytes(70_000),
    b"Model output in GRIB2 format\n",
    b"\nEND OF MSG",
    b"END OF GRIB",
    b"\r\r\n\x03****0000017777****\n\x01\r\r\nHTXA50 KWBC 010000\r\r\n",
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize("other", OTHER, ids=range(len(OTHER)))
def test_other_bytes_are_passed_over(tmp_path, edition, other):
    first, second = (coded(280 + step, edition, step=step) for step in (6, 12))
    write(tmp_path / "a", other, first, other, second, other)
    assert open_forecast(tmp_path).values[..., 0, 0].ravel().tolist() == [286, 292]


@pytest.mark.parametrize("position", range(3))
@pytest.mark.parametrize(
    "lost", [coded(1)[40:], b"GRIB\0\0\0\x09" + coded(1)[8:] + bytes(9)], ids=["cut", "garbled"]
)
def test_a_message_that_lost_its_start_is_reported(tmp_path, position, lost):
    parts = [coded(step, step=step) for step in (6, 12)]
    parts.insert(position, lost)
    with pytest.warns(ClcpWarning, match="lost the start of a GRIB message"):
        forecast = open_forecast(write(tmp_path / "a", *parts))
    assert forecast.values[..., 0, 0].ravel().tolist() == [6, 12]
