"""Real accelerograms of a large earthquake, with a simulated still gyro, through the live service."""

import numpy as np

import rt6c
from rt6c.simulate.records import pack_records
from rt6c.simulate.replay import to_packets
from tests.support.live import config_for
from tests.support.station import CHANNELS, START_NS, table, to_columns, to_stream, write_config
from tests.support.strong_motion import IQUIQUE, accelerogram, path_errors_m, rms


def test_iquique_comes_out_as_from_files(real_data, replay, launch, tmp_path, record_property):
    records = {f"XX.{name.split('-')[1]}": accelerogram(real_data, name) for name in IQUIQUE}
    one = write_config(tmp_path / "one.toml", table(displacement=True)).read_text()
    packets = to_packets(
        packed
        for name, record in records.items()
        for channel, samples in zip(CHANNELS, record.body.T.copy(), strict=True)
        for packed in pack_records(channel.replace("XX.BS1", name), START_NS, record.rate_hz, samples)
    )
    server = replay(packets)
    service = launch(config_for(server.address) + "".join(one.replace("XX.BS1", name) for name in records)).subscribe()
    server.release()
    service.until(lambda: all(sum(len(b.data) for b in service.blocks[name]) > 41_900 for name in records), "the end")

    offsets_m, paths_m = [], []
    for name, record in records.items():
        live = np.concatenate([block.data for block in service.blocks[name]])
        from_file = to_columns(rt6c.correct(to_stream(record.body, rate_hz=record.rate_hz), table(displacement=True)))
        np.testing.assert_allclose(live, from_file[: len(live)], rtol=0, atol=1e-12)
        offsets_m.append(live[-2000:, 12:].mean(axis=0) - record.offset_m)
        paths_m.append(path_errors_m(record, live[:, 12:]))
    record_property("figures", str([rms(offsets_m), rms(paths_m)]))
    assert rms(offsets_m) < 0.04
    assert rms(paths_m) < 0.06
