"""Tables 1 and 2 of Koshel (2002), with the factors under this project's names."""

from pathlib import Path

import pandas as pd

LEAST_SOUND_REFLECTION = 0.9  # the three rows near 0.75 collapse short of the minimum


def koshel_printed() -> pd.DataFrame:
    printed = pd.read_csv(Path(__file__).with_name("koshel_2002.csv"))
    return printed.assign(converges=printed.reflection > LEAST_SOUND_REFLECTION)
