import numpy as np
import pandas as pd
import pytest

from dispdask.cli.main import main


@pytest.mark.slow
def test_the_demo_finds_its_valley(tmp_path):
    assert main(["demo", "-o", str(tmp_path / "out")]) == 0
    site = pd.read_csv(tmp_path / "out/site.csv")
    truth = 6 + 3.5 * np.exp(-(((site.position_m - 90) / 28) ** 2))
    assert site.bedrock_m.notna().mean() > 0.8
    assert abs(site.bedrock_m / truth - 1).median() < 0.2
    assert (abs(site.bedrock_m - truth) < 2 * site.bedrock_std_m).mean() > 0.8
    assert "Depth to bedrock" in (tmp_path / "out/report.html").read_text("utf-8")
