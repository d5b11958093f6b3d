"""The report is one page that stands alone, keeps names as text, and spares existing files."""

import shlex
import signal
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import dam
from dam.cli import main
from dam.cli.report import write
from dam.cli.report.analysis import Analysis
from dam.cli.report.opening import opening

POLICY = "$law_{$ <script>alert(1)</script>"
FILE = "a {b} '); <img src=x>.csv"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def report(folder, *arguments):
    columns = ["--unit", "sid", "--time", "year", "--outcome", "l_homicide", "--policy", POLICY]
    output = [] if "--output" in arguments else ["--output", str(folder / "report.html")]
    with pytest.raises(SystemExit) as ended:
        main(["report", str(folder / FILE), *columns, *output, *arguments])
    return ended.value.code


def save(castle, folder):
    frame = castle.to_frame().rename(columns={"post": POLICY})
    frame.loc[frame.sid == 4, POLICY] = 1  # always treated, which the synthetic control refuses
    frame["sid"] = "<b>$x_{$" + frame.sid.astype(str)
    frame.to_csv(folder / FILE, index=False)
    return folder


@pytest.fixture
def folder(castle, tmp_path):
    return save(castle, tmp_path)


@pytest.fixture(scope="module")
def page(castle, tmp_path_factory):
    folder = save(castle, tmp_path_factory.mktemp("report"))
    (folder / "report.html").write_text("old")
    assert report(folder, "--force", "--seed", "7", "--leads", "2") == 0
    assert {path.name for path in folder.iterdir()} == {FILE, "report.html"}
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def test_the_report_has_every_part_and_says_why_a_method_does_not_apply(page):
    for words in ("event time", "R-hat", "Placebo", "Leave one out", "confounding", "--seed 7"):
        assert words in page.text
    assert page.text.count("does not apply") == 1
    assert "Synthetic control does not apply" in page.text
    images = [attributes for tag, attributes in page.tags if tag == "img"]
    assert len(images) == 9
    assert all(image["alt"] for image in images)


def test_every_link_of_the_opening_leads_to_its_section(page):
    links = {a["href"][1:] for tag, a in page.tags if tag == "a"}
    assert len(links) == 5 and links <= {a.get("id") for _, a in page.tags}
    assert "Joint test" in page.text


def first_screen(panel, **options):
    analysis = Analysis(panel, {"seed": 1, **options}, horizon=3)
    for step in ("fit_every_method", "test_placebos", "leave_out", "vary_the_model"):
        getattr(analysis, step)()
    return Page(opening(analysis, "file.csv")).text


@pytest.fixture(scope="module")
def sound():
    noise = dam.simulate.autoregressive(units=24, periods=16, persistence=0.5, seed=1).outcome
    policy = np.arange(16) >= np.array([11, 12, 13] * 3 + [99] * 15)[:, None]
    return dam.Panel.from_arrays(noise - 3 * policy, {"start": policy})


def test_the_report_opens_with_the_robust_estimate_on_a_scale_that_can_be_read(sound):
    people = np.full(sound.shape, 1e6)
    deaths = dam.Panel.from_arrays(10 * (50 + sound.outcome), sound.policies, population=people)
    said = first_screen(deaths)
    robust = dam.fit(sound, method="robust").satt()
    assert f"per 100,000 people was {-robust.estimate:.2f} lower" in said
    assert f"from {-robust.lower:.2f} lower to {-robust.upper:.2f} lower" in said
    assert "No check failed" in said and said.count("Passed") == 4
    assert "start is" not in said and "sandwich" not in said


def test_the_opening_names_the_checks_that_a_drift_fails_and_every_warning(sound):
    drifting = sound.with_outcome(sound.outcome - np.outer(sound.policy[:, -1], np.arange(16)))
    drifting.warnings = ("Two <rows> look alike. Use --where.",)
    said = first_screen(drifting, leads=3)
    assert "Failed: placebo test" in said and "Failed: before adoption" in said
    assert "Warning. Two <rows> look alike. For the analyst: Use --where." in said
    assert (others := dam.did(drifting, leads=3).warnings[1:]) and all(w in said for w in others)


def test_the_opening_names_the_cluster_that_makes_the_finding(sound):
    first = (np.arange(24) < 3)[:, None]
    one = sound.with_outcome(sound.outcome + (3 - 6 * first) * sound.policy)
    said = first_screen(one.with_clusters([f"area {unit // 3}" for unit in range(24)]))
    assert "Failed: leave one out" in said and "area 0" in said.partition("Passed")[0]


def test_the_command_on_the_page_makes_the_same_report_and_names_no_folder(tmp_path, monkeypatch):
    private, made = tmp_path / "private", []
    private.mkdir()
    frame = dam.simulate.autoregressive(units=6, seed=1).to_frame()
    frame.assign(area=frame.unit // 2).to_csv(private / "my data.csv", index=False)
    (private / "laws.csv").write_text("unit,adopted\n0,9\n1,9\n")
    monkeypatch.setattr(write, "write_report", lambda panel, _, **kept: made.append((panel, kept)))

    def run(*words):
        with pytest.raises(SystemExit) as ended:
            main(words)
        return ended.value.code

    typed = ["report", str(private / "my data.csv"), "--adoptions", str(private / "laws.csv")]
    typed += shlex.split("--unit unit --time time --outcome y --where area!=2 --cluster area")
    assert run(*typed, "--leads", "2", "--period-slopes", "-o", str(private / "r.html")) == 0
    assert run(*typed, "--force", "-o", str(private / "laws.csv")) == 2
    command = made[0][1]["command"]
    assert "private" not in command
    monkeypatch.chdir(private)
    assert run(*shlex.split(command)[1:]) == 0
    (panel, kept), (again, kept_again) = made
    assert kept == kept_again and panel.to_frame().equals(again.to_frame())


def test_the_report_needs_no_other_file_and_shows_no_raw_output(page):
    links = [value for _, a in page.tags for name, value in a.items() if name in ("src", "href")]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert "pre" not in dict(page.tags)


def test_names_stay_text(page):
    assert not {"script", "b"} & dict(page.tags).keys()
    for name in (POLICY, FILE, "<b>$x_{$4"):
        assert name in page.text


def test_an_existing_file_is_kept_unless_forced_and_the_data_always(folder, capsys):
    (folder / "report.html").write_text("mine")
    data = (folder / FILE).read_bytes()
    assert report(folder) == 2
    assert "--force" in capsys.readouterr().err
    assert report(folder, "--force", "--output", str(folder / FILE)) == 2
    assert (folder / "report.html").read_text() == "mine"
    assert (folder / FILE).read_bytes() == data


@pytest.fixture
def as_in_a_terminal():
    """A shell starts a background job, as a test run may be, with SIGINT ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.usefixtures("as_in_a_terminal")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_report_leaves_the_folder_as_it_was(folder, monkeypatch, number):
    def interrupted(panel, parameters, scratch):
        (scratch / "half").write_text("half")
        signal.raise_signal(number)

    monkeypatch.setattr(write, "_execute", interrupted)
    (folder / "report.html").write_text("mine")
    assert report(folder, "--force") == 130
    assert {path.name for path in folder.iterdir()} == {FILE, "report.html"}
    assert (folder / "report.html").read_text() == "mine"


@pytest.mark.skipif(sys.platform == "win32", reason="A process cannot be asked to end there.")
def test_a_report_that_is_ended_while_its_kernel_works_leaves_no_traceback(folder):
    columns = ["--unit", "sid", "--time", "year", "--outcome", "l_homicide", "--policy", POLICY]
    command = [Path(sys.executable).with_name("dam"), "report", FILE, *columns]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as process:
        assert any(line.startswith("[2/") for line in process.stderr)
        process.terminate()
        said = process.stderr.read()
    assert process.returncode == 130
    assert "Traceback" not in said
    assert [path.name for path in folder.iterdir()] == [FILE]


def test_the_page_is_written_in_its_own_folder_and_so_has_its_permissions(folder, monkeypatch):
    moves, replace = [], Path.replace
    monkeypatch.setattr(write, "_execute", lambda *_: None)
    monkeypatch.setattr(write, "_to_html", lambda *_, title: "page")
    monkeypatch.setattr(Path, "replace", lambda a, b: moves.append((a, b)) or replace(a, b))
    assert report(folder, "--force") == 0
    assert [source.parent == target.parent for source, target in moves] == [True]


def test_a_folder_that_does_not_exist_is_named(folder, capsys):
    assert report(folder, "--output", str(folder / "absent" / "report.html")) == 2
    assert "Cannot write" in capsys.readouterr().err


def test_a_missing_extra_is_named(folder, monkeypatch, capsys):
    monkeypatch.setattr(write, "find_spec", lambda name: None)
    assert report(folder) == 2
    assert "dam-book[report]" in capsys.readouterr().err


def test_a_kernel_started_early_has_its_imports_and_ends_even_after_an_error(tmp_path):
    import nbformat
    import papermill

    from dam.cli.report.kernel import started

    cell = nbformat.v4.new_code_cell("import sys; raise KeyError('wave' in sys.modules)")
    notebook = nbformat.v4.new_notebook(cells=[cell])
    with (
        pytest.raises(papermill.PapermillExecutionError, match="KeyError: True"),
        started(tmp_path, ["wave"]) as kernel,
    ):
        process = kernel.provisioner.process
        papermill.execute_notebook(
            notebook, None, kernel_name="python3", language="python", km=kernel
        )
    assert process.poll() is not None
    assert [client.channels_running for client in kernel.clients] == [False]
