"""Values as people type them, read the same way in every command."""

import math

from windloop.bridge import WindloopError


def parse_speeds(text: str) -> list[float]:
    """Numbers with commas between, where ``...`` carries on the last step up to the next number."""
    speeds: list[float] = []
    words = [word.strip() for word in text.split(",")]
    try:
        for i, word in enumerate(words):
            if word != "...":
                speeds.append(float(word))
                continue
            last, step = speeds[-1], speeds[-1] - speeds[-2]
            count = math.ceil((float(words[i + 1]) - last) / step - 1e-9)
            speeds += [round(last + k * step, 6) for k in range(1, min(count, 1000))]
    except (ValueError, IndexError, ArithmeticError):
        raise WindloopError(f"--winds {text}: give speeds in m/s, as in 6,8,10 or 4,5,...,25.") from None
    return speeds
