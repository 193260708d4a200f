"""A lab's own tables, shaped like the KIWI-biolab's, mirrored into ours."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from pulsefeed.files.data_map import DataMap, load_map
from pulsefeed.models import parse_experiment
from pulsefeed.runtime.local import running_service
from pulsefeed.store.errors import SetupError
from pulsefeed.store.experiments import create_experiment
from pulsefeed.store.lab_queries import LabTable
from pulsefeed.store.lab_tables import LabTables, LabUnavailable
from tests.support.databases import sql
from tests.support.outside_data import ROOT, outside

KIWI_MAP = ROOT / "examples/maps/kiwi_database.toml"
START = datetime(2023, 11, 15, 9, 16, 36, tzinfo=UTC)
LOCAL_START = datetime.fromisoformat("2023-11-15 10:16:36")

KIWI_SCHEMA = (
    "CREATE TABLE experiments (experiment_id int, run_name text, container_number int)",
    """CREATE TABLE measurements_experiments (
        measurement_id serial, experiment_id int, canonical_name text, measurement_time timestamp,
        measured_value double precision, dilution_factor real, valid smallint DEFAULT 1)""",
    """CREATE VIEW pulsefeed_measurements AS
        SELECT * FROM measurements_experiments JOIN experiments USING (experiment_id)""",
)


def settings(name="run", reactors=("A2", "B2")):
    initial = {"biomass_g_per_l": 0.2, "glucose_g_per_l": 3}
    return {
        "name": name,
        "start": START.isoformat(),
        "duration_min": 840,
        "clock": "external",
        "conditions": [{"name": r, "reactors": [r], "initial": initial} for r in reactors],
    }


class KiwiLab:
    def __init__(self, url):
        self.url = url
        for statement in KIWI_SCHEMA:
            sql(url, statement)
        sql(url, "INSERT INTO experiments VALUES (1, 'run', 9), (2, 'run', 10), (3, 'other', 9)")

    def log(self, *rows):
        """Rows of (experiment id, variable, seconds since the start, value)."""
        ids, names, seconds, values = zip(*rows, strict=True)
        times = [None if s is None else LOCAL_START + timedelta(seconds=s) for s in seconds]
        sql(
            self.url,
            """INSERT INTO measurements_experiments
                (experiment_id, canonical_name, measurement_time, measured_value)
            SELECT * FROM unnest($1::int[], $2::text[], $3::timestamp[], $4::float8[])""",
            *(ids, names, times, values),
        )

    def change(self, assignment):
        sql(self.url, f"UPDATE measurements_experiments SET {assignment}")


@pytest.fixture(scope="module")
def urls(databases):
    """The lab's database and ours. Emptying them is much quicker than making new ones."""
    return databases.empty(), databases.migrated()


@pytest.fixture
def lab(urls):
    sql(urls[0], "DROP SCHEMA public CASCADE")
    sql(urls[0], "CREATE SCHEMA public")
    return KiwiLab(urls[0])


@pytest.fixture
def database_url(urls):
    for table in ("measurements", "events", "unreadable_rows"):
        sql(urls[1], f"DELETE FROM {table}")
    return urls[1]


@pytest.fixture
async def experiment(engine):
    experiment = parse_experiment(settings())
    async with engine.begin() as connection:
        await create_experiment(connection, experiment)
    return experiment


@pytest.fixture
def sync(lab, engine, experiment):
    tables = LabTables(lab.url, load_map(KIWI_MAP))
    return lambda: tables.sync(engine, experiment)


@pytest.fixture
def stored(database_url):
    """Our rows that count, as (reactor, what, seconds since the start, number)."""

    def stored(table="measurements"):
        columns = "channel, value" if table == "measurements" else "kind, coalesce(volume_ul, rpm)"
        query = f"SELECT reactor, time, {columns} FROM {table} WHERE voided_at IS NULL"
        return sorted(
            (reactor, what, (time - START).total_seconds(), round(number, 9))
            for reactor, time, what, number in sql(database_url, query)
        )

    return stored


async def test_the_map_turns_this_run_s_rows_into_ours(lab, sync, stored):
    lab.log((2, "OD600", 600, 0.5))
    lab.change("dilution_factor = 20")
    lab.log((1, "DOT", 0, 95), (1, "DOT", 9, None), (1, "Temperature", 9, 37), (3, "DOT", 0, 11))
    await sync()
    assert stored() == [("A2", "dot", 0, 95), ("B2", "biomass", 600, 3.7)]


async def test_a_late_row_counts_and_only_its_span_is_fetched(lab, sync, stored, monkeypatch):
    fetched, rows = [], LabTable.rows

    async def counted(*arguments):
        fetched.append(len(found := await rows(*arguments)))
        return found

    monkeypatch.setattr(LabTable, "rows", counted)
    lab.log(*((1, "DOT", 60 * minute, 90 - minute / 10) for minute in range(300)))
    await sync()
    await sync()
    lab.log((1, "Glucose", 1234, 2.5))
    await sync()
    assert fetched == [300, 11]
    assert len(stored()) == 301
    assert stored()[-1] == ("A2", "glucose", 1234, 2.5)


async def test_a_late_counter_entry_adds_nothing_twice_even_after_a_restart(
    lab, sync, stored, engine, experiment
):
    lab.log((1, "Base", 100, 10), (1, "Base", 3000, 35))
    await sync()
    lab.log((1, "Base", 2000, 22))
    await LabTables(lab.url, load_map(KIWI_MAP)).sync(engine, experiment)
    expected = [("A2", "base", 100, 10), ("A2", "base", 2000, 12), ("A2", "base", 3000, 13)]
    assert stored("events") == expected
    await sync()
    assert stored("events") == expected


async def test_a_row_follows_the_lab_s_corrections(lab, sync, stored):
    lab.log((1, "Glucose", 60, 30))
    for change, values in [
        ("valid = 1", [30]),
        ("measured_value = 3", [3]),
        ("valid = 0", []),
        ("valid = 1", [3]),
        ("measurement_time = measurement_time + '1 hour'", [3]),
    ]:
        lab.change(change)
        await sync()
        assert [row[3] for row in stored()] == values


async def test_a_row_that_an_operator_voided_stays_void(lab, sync, stored, database_url):
    lab.log((1, "Glucose", 60, 30))
    await sync()
    sql(database_url, "UPDATE measurements SET voided_at = now()")
    for change in ("valid = 0", "valid = 1"):
        lab.change(change)
        await sync()
    assert stored() == []


async def test_unusable_rows_are_listed_and_hold_up_nothing(lab, sync, stored, database_url):
    lab.log((2, "DOT", 0, 1))
    lab.change("measurement_time = 'infinity'")
    sql(lab.url, "INSERT INTO experiments VALUES (4, 'run', 99), (5, 'run', 1)")
    lab.log(
        *((1, "DOT", 60, float("nan")), (1, "DOT", None, 2), (1, "DOT", -60, 3)),
        *((4, "DOT", 60, 4), (5, "DOT", 60, 5), (1, "DOT", 60, 88)),
        *((1, "Acid", 10, 20), (1, "Acid", 20, 5), (1, "Acid", 30, 26)),
    )
    await sync()
    assert stored() == [("A2", "dot", 60, 88)]
    assert stored("events") == [("A2", "acid", 10, 20), ("A2", "acid", 30, 6)]
    problems = [row["problem"] for row in sql(database_url, "SELECT * FROM unreadable_rows")]
    causes = ["no value", "no time", "outside the run", "well 99", "experiment's reactors", "falls"]
    assert [sum(cause in problem for problem in problems) for cause in causes] == [1, 2, 1, 1, 1, 1]
    sql(lab.url, "DELETE FROM measurements_experiments WHERE measured_value <> 88")
    await sync()
    assert sql(database_url, "SELECT * FROM unreadable_rows") == []


@pytest.mark.parametrize(
    ("kind", "time", "keys"),
    [
        ("timestamptz", "'2023-11-15 09:26:36Z'", {}),
        ("timestamp", "'2023-11-15 04:26:36'", {"timezone": "-05:00"}),
        ("timestamp", "'2023-11-15 18:26:36'", {"timezone": "Asia/Tokyo"}),
        ("numeric", "1 / 6.0", {"time_unit": "h"}),
        ("bigint", "1700040396000", {"time_unit": "ms", "start": "1970-01-01T00:00Z"}),
    ],
)
async def test_a_wide_table_is_read_whatever_its_names_and_its_kind_of_time(
    lab, engine, experiment, stored, kind, time, keys
):
    sql(lab.url, f'CREATE TABLE "O2 ""log""; --" ("When" {kind}, "well\'s $1" text, "pO2 %" text)')
    rows = f"({time}, 'a02', '93,5'), ({time}, 'B2', 'broken 1'), (NULL, 'B2', '1')"
    sql(lab.url, f'INSERT INTO "O2 ""log""; --" VALUES {rows}')
    keys = keys | {
        "database": {"tables": 'public.O2 "log"; --'},
        "columns": {"time": "when", "reactor": "well's $1"},
        "channels": {"dot": "pO2 %"},
    }
    await LabTables(lab.url, DataMap.model_validate(keys)).sync(engine, experiment)
    assert stored() == [("A2", "dot", 600, 93.5)]


async def test_the_lab_s_database_cannot_be_written_even_by_its_own_view(lab, sync):
    sql(lab.url, "CREATE SEQUENCE reads")
    sql(
        lab.url,
        """CREATE OR REPLACE VIEW pulsefeed_measurements AS SELECT * FROM measurements_experiments
            JOIN experiments USING (experiment_id) WHERE nextval('reads') > 0""",
    )
    lab.log((1, "DOT", 0, 95))
    with pytest.raises(LabUnavailable, match="read-only"):
        await sync()


async def test_while_a_table_is_away_nothing_is_withdrawn(lab, sync, stored):
    lab.log((1, "DOT", 0, 95))
    await sync()
    sql(lab.url, "DROP VIEW pulsefeed_measurements")
    with pytest.raises(LabUnavailable, match=r"pulsefeed_measurements.* does not exist"):
        await sync()
    assert len(stored()) == 1


def test_a_map_without_tables_is_refused():
    with pytest.raises(SetupError, match=r"\[database\]"):
        LabTables("postgresql://localhost/lab", DataMap())


@pytest.fixture(scope="module")
def live(databases, tmp_path_factory):
    """A lab, and an operator's client of a service that reads the lab's tables."""
    lab = KiwiLab(databases.empty())
    flags = {"PULSEFEED_LAB_MAP": str(KIWI_MAP), "PULSEFEED_LAB_DATABASE_URL": lab.url}
    options = {"database_url": databases.migrated(), "workers": 1, "environment": flags}
    data_dir = tmp_path_factory.mktemp("lab")
    with running_service(data_dir, **options) as service, service.client() as client:
        yield lab, client


def advance(client, name, minute):
    now = (START + timedelta(minutes=minute)).isoformat()
    client.post(f"/v1/experiments/{name}/clock", json={"now": now}).raise_for_status()
    return client.get(f"/v1/experiments/{name}").json()["reactors"]


def test_a_live_service_estimates_from_the_lab_s_tables(live):
    lab, client = live
    client.post("/v1/experiments", json=settings()).raise_for_status()
    lab.log(*((1, "DOT", 30 * step, 93 + step % 3) for step in range(56)), (1, "DOT", None, 1))
    lab.log((1, "Probe_Volume", 300, 200), (1, "Probe_Volume", 600, 500))
    with_dot, without = advance(client, "run", 18)
    assert [alarm["code"] for alarm in without["alarms"]] == ["stale_dot"]
    assert with_dot["alarms"] == []
    assert with_dot["estimate"]["volume_ml"]["value"] == pytest.approx(9.485, abs=0.002)
    lab.log((1, "Probe_Volume", 400, 300), (1, "Base", 5, 100))  # late, and out of order
    estimate = advance(client, "run", 28)[0]["estimate"]
    assert estimate["volume_ml"]["value"] == pytest.approx(9.577, abs=0.002)
    (listed,) = client.get("/v1/experiments/run/unusable").json()["lab_rows"]
    assert "no time" in listed["problem"]


@pytest.mark.slow
def test_a_live_service_takes_in_a_recorded_run_of_the_kiwi_lab(live):
    path = outside("data/kiwi_operations/run784.json")
    lab, client = live
    rows, wells = [], {}
    for number, record in json.loads(path.read_text()).items():
        about = {key: column["0"] for key, column in record["metadata"].items()}
        entry = int(number), about["container_number"]
        sql(lab.url, "INSERT INTO experiments VALUES ($1, '784', $2)", *entry)
        logs = wells[about["profile_name"]] = {}
        for name, log in record["measurements_aggregated"].items():
            if name != "unit":
                logs[name] = [(log["measurement_time"][i], value) for i, value in log[name].items()]
                rows += [(int(number), name, *reading) for reading in logs[name]]
    keys = settings("784", wells) | {"strategy": "observe"}
    client.post("/v1/experiments", json=keys).raise_for_status()
    lab.log(*rows[::2])
    advance(client, "784", 8)
    lab.log(*rows[1::2])  # each falls between rows that were taken in already
    assert all(reactor["estimate"] for reactor in advance(client, "784", 18))

    def counting(table):
        page = client.get(f"/v1/experiments/784/{table}", params={"limit": 50_000}).json()
        return [row for row in page[table] if not row["voided"]]

    events, measurements = counting("events"), counting("measurements")
    counters = {"acid": "Acid", "base": "Base", "sample": "Probe_Volume"}
    counters["medium"] = "Cumulated_feed_volume_medium"
    assert len(wells) == 24
    for well, logs in wells.items():
        own = sorted((e for e in events if e["reactor"] == well), key=lambda e: e["time"])
        for kind, name in counters.items():
            total_ul = sum(event["volume_ul"] for event in own if event["kind"] == kind)
            assert total_ul == pytest.approx(logs[name][-1][1] if logs[name] else 0)
        assert [event["rpm"] for event in own if event["kind"] == "stirrer"] == [2400, 2800]
        ph = [m["value"] for m in measurements if (m["reactor"], m["channel"]) == (well, "ph")]
        assert sorted(ph) == sorted(value for _, value in set(logs["pH"]))
    assert client.get("/v1/experiments/784/unusable").json()["lab_rows"] == []
