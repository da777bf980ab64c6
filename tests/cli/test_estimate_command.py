import pytest

from smpsym.cli import main


@pytest.fixture
def estimate(capsys, tmp_path):
    def run(text, *options):
        (path := tmp_path / "records.csv").write_text(text)
        status = main(["estimate", str(path), *options])
        captured = capsys.readouterr()
        return status, [line.split() for line in captured.out.splitlines()], captured.err

    return run


def test_the_jump_matrix_and_the_sojourn_times_are_printed(estimate):
    status, lines, errors = estimate("from,to,time\na,b,2\na,b,2\na,,2\na,c,4\nb,a,7\n")
    assert (status, errors) == (0, "")
    assert ["a", "0", "0.5", "0.5"] in lines
    assert ["a", "4", "1", "3", "1", "2", "4"] in lines
    assert ["Never", "left,", "so", "absorbing:", "c"] in lines


@pytest.mark.filterwarnings("always::smpsym.AccuracyWarning")
def test_times_cut_short_by_censoring_are_marked(estimate):
    _, lines, errors = estimate("time,event\n2,1\n4,0\n4,0\n4,0\n")
    assert lines[-1] == ["up", "4", "3", ">3.5", ">0.866025", ">4", "4"]
    assert "warning: The longest stay in 'up'" in errors


def test_each_message_names_the_option_that_settles_it(estimate):
    text = "Tag;Zustand\n01/02/2024;1\n01/03/2024;2\n"
    options = ["--until", "01/04/2024", "--unit", "hours"]
    for named, remedy in [
        ("--column time=HEADER", "--column time=Tag"),
        ("--column state=HEADER", "--column state=Zustand"),
        ("--dates day-first", "--dates day-first"),
        ("--absorbing 2", "--absorbing 2"),
    ]:
        status, lines, errors = estimate(text, *options)
        assert (status, lines) == (1, [])
        assert named in errors
        options += remedy.split()
    assert estimate(text, *options)[1][-1][:4] == ["1", "1", "0", str(29 * 24)]


def test_a_label_cannot_steer_the_terminal(estimate):
    _, lines, _ = estimate("from,to,time\n\x1b[2Ja,b,1\n")
    assert lines[-1][0] == r"'\x1b[2Ja'"


@pytest.mark.filterwarnings("always::smpsym.AccuracyWarning")
def test_a_list_of_alarms_is_read_with_options(estimate):
    text = "unit,start,end,type\n1,10,14,7\n1,12,16,8\n1,20,90,ok\n2,30,32,8\n2,soon,40,8\n"
    options = "--layout outages --state ok=up --state 7=down --state 8=down --overlaps join --bad-rows skip --since 0"
    status, lines, errors = estimate(text, *options.split(), "--fleet=1,2,3", *(f"--until={k}=4{k}" for k in (1, 2, 3)))
    assert status == 0
    assert ["down", "2", "0", "4", "2", "2", "6"] in lines
    assert (lines[-2][:3], lines[-2][-1]) == (["up", "5", "3"], "43")
    assert "skipped 1 bad row" in errors
    assert "joined 2 rows" in errors
