import pytest

from recipes.paper.runs import RunFolder, appearing_whole


def test_an_interrupted_write_leaves_the_old_file_alone(tmp_path):
    (tmp_path / "results.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), appearing_whole(tmp_path / "results.csv") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_folder_of_other_things_is_not_written_to(tmp_path):
    (tmp_path / "results.csv").write_text("someone else's")
    with pytest.raises(ValueError, match="not a run's folder"):
        RunFolder(tmp_path)
