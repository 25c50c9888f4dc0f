import pytest
import yaml

from bese.conf_files import write_conf
from bese.experiments.released import conf_for_run
from bese.training.conf import BackConf

# What conf/paper_back.yaml held at the release were the defaults.
THEN = BackConf().plain()


@pytest.fixture
def settings(tmp_path):
    (tmp_path / "conf").mkdir()
    (tmp_path / "run").mkdir()
    (tmp_path / "conf/paper_back.yaml").write_text("objective: {gamma: 7}")

    def of(text="", *overrides):
        (tmp_path / "mine.yaml").write_text(f"base: conf/paper_back.yaml\n{text}")
        return conf_for_run(BackConf, tmp_path / "run", tmp_path / "mine.yaml", overrides)

    return of


def test_a_released_run_keeps_its_settings_and_may_grow_longer(settings, tmp_path, caplog):
    (tmp_path / "run/conf.yaml").write_text(yaml.safe_dump(THEN))
    assert settings().plain() == THEN and "objective.gamma: 1.0 -> 7.0" in caplog.text
    write_conf(tmp_path / "run/conf.yaml", THEN)  # as resuming does
    longer = settings("", "train.epochs=99")
    assert (longer.objective.gamma, longer.train.epochs) == (1, 99)


def test_a_change_of_the_users_own_is_not_hidden(settings, tmp_path):
    (tmp_path / "run/conf.yaml").write_text(yaml.safe_dump(THEN))
    changed = settings("seed: 5")
    assert (changed.seed, changed.objective.gamma) == (5, 7)


def test_new_runs_follow_the_files(settings, tmp_path):
    assert settings().objective.gamma == 7
    write_conf(tmp_path / "run/conf.yaml", THEN)
    assert settings().objective.gamma == 7
