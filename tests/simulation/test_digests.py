import pytest
from digests import CORRECTED, REVISED, arithmetic, record_of, stored
from library import EVERY_CASE

import netopt


@pytest.mark.parametrize("name", EVERY_CASE)
def test_the_trace_is_the_stored_one(name):
    now = record_of(netopt.run(EVERY_CASE[name]))
    files, key = stored().values(), REVISED.get(name, name)
    records = {f["arithmetic"]: f["cases"][key] for f in files if key in f["cases"]}
    assert records, "run `python tests/support/digests.py`"
    valid = {CORRECTED.get(name, name), key}
    for before in (f["cases"][k] for f in files for k in valid & f["cases"].keys()):
        assert now["final_value"] == pytest.approx(before["final_value"], rel=1e-6)
    if arithmetic() not in records:
        pytest.skip("the final value agrees; equal bits need the same kind of processor")
    columns = records[arithmetic()]["columns"]
    assert [column for column in columns if now["columns"].get(column) != columns[column]] == []
