import pandas as pd
import pytest

from bidsconn.signals.networks import networks_of
from tests.studies import read, run, write_series


@pytest.mark.parametrize(
    ("names", "networks"),
    [
        ("7Networks_LH_Vis_1 7Networks_RH_Default_PFC_2 LH_Thalamus", "Vis Default other"),
        ("17Networks_LH_SalVentAttnA_Ins_1 RH_SomMotB_Aud_3", "SalVentAttnA SomMotB"),
        ("1_L_Default L_SMhand_2 L_None_3 R_CinguloOperc_4", "Default SMhand other CinguloOperc"),
        ("cingulo-opercular_vFC_34 occipital_post_occipital_1", "cingulo-opercular occipital"),
        ("Visual1-01_L-Ctx Frontoparietal-12_R-Ctx", "Visual1 Frontoparietal"),
        ("L_V1 L_MST R_V1", ""),
        ("Occipital_Sup_L Cerebellum_6_R Frontal_Sup_L Precentral_R", ""),
        ("DMN_1 DMN_2", ""),
    ],
)
def test_names_give_networks_only_where_most_of_them_tell(names, networks):
    assert list(networks_of(pd.DataFrame({"name": names.split()})).values()) == networks.split()


def test_a_tables_networks_reach_the_outputs_and_follow_an_edit(tmp_path):
    study, table = write_series(tmp_path / "study", 1, regions="ABC"), tmp_path / "regions.csv"
    for first in ("1", "Motor"):
        table.write_text(f"name,x,y,z,Network\nC,9,0,0,2\nB,0,9,0,\nA,0,0,9,{first}\n")
        assert run(study, tmp_path / "out", "participant", "--regions", table) == 0
        found = networks_of(read(tmp_path / "out", "*_regions.tsv"))
        assert found == {"A": first, "B": "other", "C": "2"}
