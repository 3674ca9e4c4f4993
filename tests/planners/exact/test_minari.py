import gc
import re
from pathlib import Path

import numpy as np
import pytest

GUIDE = Path(__file__).parents[3] / "docs" / "guide" / "regret.md"


@pytest.mark.filterwarnings("ignore:Implicitly cleaning up")
@pytest.mark.filterwarnings("ignore:`(author|author_email|code_permalink)` is set to None")
def test_the_guide_s_data_set_holds_optimal_play_and_makes_its_env_again(tmp_path, monkeypatch):
    minari, _, _ = map(pytest.importorskip, ("minari", "jax", "h5py"))
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    script, scope = re.search(r'title="record.py"\n(.*?)```', GUIDE.read_text("utf-8"), re.DOTALL)[1], {}
    exec(script, scope)
    dataset, oracle = minari.load_dataset("knapsack/near-14/optimal-v0"), scope["oracle"]
    assert dataset.total_episodes == 100
    for episode in dataset:
        assert not oracle.regret(episode.observations[:-1], episode.actions).any()
        assert episode.infos["action_mask"][np.arange(len(episode)), episode.actions].all()
    env, first = dataset.recover_environment(), dataset[0]
    env.reset(seed=0)
    assert [env.step(action)[1] for action in first.actions] == first.rewards.tolist()
    # Minari leaves its temporary folders to the collector, whose warning must not fall on a later test.
    scope.clear()
    gc.collect()
