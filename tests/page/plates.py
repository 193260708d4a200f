"""Short experiments, run through a real service by the simulated robot."""

from urllib.parse import quote

from pulsefeed.simulator.robot import robot_for
from tests.support.databases import run

# So dense a culture with so little glucose is being fed within the hour.
INITIAL = {"biomass_g_per_l": 1.2, "glucose_g_per_l": 1.0}


def path_of(name):
    return f"/v1/experiments/{quote(name, safe='')}"


def create(service, name, conditions=None, **keys):
    conditions = conditions or {"one": ["A1", "A2"], "two": ["B1", "B2"]}
    shared = {"strain": "I", "induction_min": 120, "initial": INITIAL}
    experiment = {
        "name": name,
        "start": "2027-03-01T08:00:00Z",
        "duration_min": 180,
        "clock": "external",
        "conditions": [{"name": c, "reactors": r} | shared for c, r in conditions.items()],
    }
    with service.client("operator") as client:
        client.post("/v1/experiments", json=experiment | keys).raise_for_status()


def advance(service, name, until_min, **options):
    """The robot works until the first cycle at or after that minute has run."""

    async def work():
        async with robot_for(name, service.url, service.tokens["robot"], **options) as robot:
            async for now_min in robot.rounds():
                if now_min >= until_min:
                    break

    run(work())


def fetch(service, name, route=""):
    with service.client("viewer") as client:
        return client.get(path_of(name) + route).raise_for_status().json()
