"""What a person does on the pages, mistakes included, in Chromium."""

import csv
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright
from scipy.optimize import rosen

import metasimplex as ms
from studies.serving import Server
from tests.service.browsing import WIDTHS, Person

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on the search path")
AT_BOTH_WIDTHS = pytest.mark.parametrize("width", WIDTHS)
TOKEN = "a-token-for-the-tests"
LONG = "thickness_of_the_outer_layer_of_the_{}_mirror_coating_in_nanometres"
BENCH = {
    "Name of variable 1": "<b>heat</b> (°C)",
    "Lowest of variable 1": "20",
    "Highest of variable 1": "80",
    "Increment of variable 1": "2,5",
}


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu"])


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("site"))
    yield server
    server.kill()


@pytest.fixture
def visit(browser, site):
    """Makes people. None may meet an error, or a refusal that the test did not expect."""
    people = []

    def arrive(width, server=site, **options):
        people.append(Person(browser, server, width, **options))
        return people[-1]

    yield arrive
    for person in people:
        person.context.close()
    for kind in ("runs", "jobs"):
        for each in site.get(f"/{kind}"):
            site.send("DELETE", f"/{kind}/{each['id']}")
    assert [each for person in people for each in person.errors + person.refusals] == []


def begin(person, more=None):
    person.open("/ui/runs/new")
    person.fill(BENCH | (more or {}))
    person.press("Start the run")
    return person.page.url.rpartition("/")[2]


def values(server, run):
    rows = csv.DictReader(server.get(f"/runs/{run}/history").splitlines())
    return [row["fun"] for row in rows]


def tell(server, run, count, objective):
    for _ in range(count):
        point = server.get(f"/runs/{run}/ask")["points"][0]
        value = objective(list(point["x"].values()))
        server.post(f"/runs/{run}/tell", {"values": {point["id"]: value}})


@AT_BOTH_WIDTHS
def test_factors_are_found_copied_and_shared(visit, width):
    person = visit(width, permissions=["clipboard-read", "clipboard-write"])
    person.open("/")
    person.sees("There are none yet", "#runs")
    person.follow("Look up factors")
    person.sees(f"{ms.recommend(10).gain:.0%}", "#saving")
    person.field("Library").select_option(label="R's optim")
    person.fill({"Variables, N": "two"})
    person.press("Show")
    person.was_refused(422)
    expect(person.field("Variables, N")).to_have_value("two")
    person.fill({"Variables, N": "3"})
    person.press("Show")
    assert person.page.url.endswith("/ui/factors?dim=3&library=r-optim")
    advice = ms.recommend(3, solver="r-optim")
    assert list(map(float, person.texts("td[data-label=Value]"))) == [*advice.settings.values()]
    person.sees("how far a reflection goes")
    person.sees_plots()
    person.page.get_by_role("button", name="Copy").click()
    person.sees("Copied")
    assert person.page.evaluate("navigator.clipboard.readText()") == advice.code


@AT_BOTH_WIDTHS
def test_a_run_by_hand_from_a_refused_form_to_its_end(visit, site, width):
    person = visit(width)
    person.open("/")
    person.follow("Start a run by hand")
    person.fill(BENCH | {"Highest of variable 1": "10", "Quantity (optional)": "Yield"})
    person.page.get_by_label("Maximize").check()
    person.press("Add a variable")
    expect(person.field("Name of variable 3")).to_be_focused()
    person.press("Start the run")
    person.was_refused(422)
    expect(person.field("Increment of variable 1")).to_have_value("2,5")
    expect(person.field("Highest of variable 1")).to_be_focused()
    person.field("Highest of variable 1").clear()
    person.enter("80")
    person.sees("Maximize Yield over <b>heat</b> (°C)", "h1")
    tried = []
    while settings := person.texts(".settings dd"):
        tried += settings
        heat = float(settings[0])
        if heat > 75:
            person.press("It failed")
        else:
            person.enter(f"{90 - (heat - 62.5) ** 2 / 8}".replace(".", ","))
    assert all(re.fullmatch(r"\d[05]\.0|\d[27]\.5", each) for each in tried)
    person.sees("No setting near the best one does better", "#ended")
    assert (person.texts("#best .figure"), person.texts("#best dd")) == (["90"], ["62.5"])
    person.sees_plots()
    person.follow("metasimplex")
    person.sees(re.compile(rf"Finished\s*{len(tried)} of at most 40.*?\s90\s", re.S), "#runs")


@AT_BOTH_WIDTHS
def test_mistakes_tell_nothing_twice_and_a_value_is_corrected(visit, site, width):
    person, stale = visit(width), visit(width, java_script_enabled=False)
    run = begin(person)
    stale.page.goto(person.page.url)
    person.enter("12 kg")
    person.was_refused(422)
    expect(person.field("Measured value")).to_have_value("12 kg")
    person.fill({"Measured value": "12,5"})
    person.press("It failed")
    person.was_refused(422)
    with person.page.expect_navigation():
        person.page.get_by_role("button", name="Save the value").dblclick()
    person.sees("Measurement 1 is saved as 12.5")
    person.page.get_by_role("button", name="It failed").dispatch_event("click", {"detail": 2})
    person.enter("1,1")
    person.page.go_back()
    person.sees("Measurement 3: try")
    expect(person.field("Measured value")).to_have_value("")
    stale.field("Measured value").fill("13")
    stale.page.get_by_role("button", name="Save the value").click()
    stale.sees("Your entry, 13, was not saved: it was for measurement 1")
    stale.was_refused(409)
    person.field("Measured value").focus()
    person.enter("14")
    assert (values(site, run), person.texts("#best .figure")) == (["12.5", "1.1", "14.0"], ["1.1"])

    person.follow("Correct measurement 2")
    person.enter("11")
    person.sees("corrected from 1.1", "#value-2")
    assert (values(site, run), person.texts("#best .figure")) == (["12.5", "11.0", "14.0"], ["11"])

    person.page.get_by_text("Rename", exact=True).click()
    person.fill({"New name": "Oven"})
    person.press("Save the name")
    person.sees("Oven", "h1")
    person.page.get_by_text("Delete", exact=True).click()
    person.press("Delete for good")
    person.open(f"/runs/{run}/report")
    person.was_refused(404)
    person.sees("It may have been deleted")


@AT_BOTH_WIDTHS
def test_updates_keep_the_scroll_the_focus_and_typed_text(visit, site, width):
    names = [LONG.format("front"), LONG.format("back"), "number"]
    problem = {"variables": dict.fromkeys(names, 0.5), "outputs": {"load": {"max": 9}}}
    run, person = site.post("/runs?name=Mirror", problem)["id"], visit(width)

    def simulate(x):
        return [1e-7 * rosen(x), sum(x)]

    person.open(f"/ui/runs/{run}")
    person.sees("Nothing has been told yet")
    tell(site, run, 30, simulate)
    person.sees("30 of at most")
    person.sees_plots()
    assert len(set(person.texts("#list th"))) == 7
    person.page.get_by_text("Rename", exact=True).click()
    person.fill({"New name": "half typed"})
    place = person.field("New name").bounding_box()["y"]
    assert person.page.evaluate("scrollY") > 500
    tell(site, run, 1, simulate)
    person.sees("31 of at most")
    expect(person.field("New name")).to_be_focused()
    expect(person.field("New name")).to_have_value("half typed")
    assert person.field("New name").bounding_box()["y"] == pytest.approx(place, abs=2)

    person.open("/")
    (link := person.page.get_by_role("link", name="Mirror", exact=True)).focus()
    newer = site.post("/runs", {"variables": dict.fromkeys(names, 1), "max_evals": 100_000})
    told = zip(newer["points"], [None, -1.234567891e-100], strict=False)
    site.post(f"/runs/{newer['id']}/tell", {"values": {each["id"]: value for each, value in told}})
    person.sees("-1.234567891e-100")
    expect(link).to_be_focused()
    person.check()


def test_a_typed_value_stays_with_its_settings_over_a_restart(visit, site):
    person = visit(WIDTHS[0])
    run = begin(person)
    person.enter("5")
    person.fill({"Measured value": "7"})
    settings = person.texts(".settings dd")
    site.restart()
    tell(site, run, 1, lambda _: 7)  # as a colleague might, from another screen
    person.sees("2 of at most")
    assert person.texts(".settings dd") == settings
    person.press("Save the value")
    assert values(site, run) == ["5.0", "7.0"]
    person.errors[:] = [each for each in person.errors if "net::ERR_" not in each]  # while down


def test_a_report_follows_its_run_and_reads_well(visit, site):
    problem = {"variables": {LONG.format("front"): 3}, "noisy": True, "fatol": 0.125}
    run, person = site.post("/runs", problem | {"max_evals": 12})["id"], visit(WIDTHS[0])
    person.open("/")
    person.page.get_by_role("link", name="Report of").click()
    person.sees("No value has been told yet")
    site.finish(run, lambda x: x[0] ** 2)
    person.sees(re.compile(r"gap left to gain.*tolerance\s*0.125 in the value", re.S))
    person.sees_plots()
    person.check_both_widths()
    person.follow("← Back to the run")
    person.sees("Why it ended")


def test_a_job_is_started_cancelled_finished_and_downloaded(visit, site):
    person = visit(WIDTHS[0])
    person.open("/")
    person.follow("Tune a solver")
    person.fill({"Numbers of variables": "5-2", "Name (optional)": "Too long"})
    person.press("Start tuning")
    person.was_refused(422)
    person.check_both_widths()
    person.fill({"Numbers of variables": "60"})
    with person.page.expect_navigation():
        person.page.get_by_role("button", name="Start tuning").dblclick()
    person.sees("done; the time left is not yet known")
    person.check_both_widths()
    person.press("Cancel the job")
    assert [job["state"] for job in site.get("/jobs")] == ["cancelled"]

    person.follow("Start another")
    person.field("What to tune").select_option(label="SciPy's Nelder-Mead, on smooth problems")
    person.page.get_by_text("Options of the search").click()
    person.fill({"Numbers of variables": "1", "Candidates for each row": "10"})
    person.fill({"Problems for each candidate": "2"})
    person.press("Start tuning")
    person.sees("Finished", "#facts")
    person.sees_plots()
    person.check_both_widths()
    with person.page.expect_download() as saving:
        person.page.get_by_role("link", name="the table", exact=True).click()
    table = ms.Table.load(saving.value.path())
    person.follow("Get its settings and the call for any N")
    assert person.texts("#call pre") == [ms.recommend(1, table=table).code]


def test_a_password_only_reads_and_signing_in_allows_more(visit, own_server):
    server = own_server(token=TOKEN)
    person = visit(WIDTHS[0], server, http_credentials={"username": "any", "password": TOKEN})
    person.open("/ui/factors")
    person.was_refused(401)
    person.follow("open the front page")
    person.follow("New run")
    person.sees("You can only read here")
    person.follow("Sign in")
    person.enter("not the token")
    person.was_refused(403)
    person.check_both_widths()
    person.enter(TOKEN)
    person.fill(BENCH)
    person.press("Start the run")
    person.enter("3")
    address = person.page.url.removeprefix(server.url)
    person.press("Sign out")
    person.open(address)
    person.sees("Measurement 2: try")
    assert person.texts("main button") == []
