"""Three ranges of seeds that never overlap, so that no policy is scored on days it has seen."""

MAX_EVALUATION_SEED = 2**32 - 1  # evaluation starts at or below this, and counts up
MAX_EPISODES = 1_000_000
FIRST_VALIDATION_SEED = 2**40
FIRST_TUNING_SEED = 2**41
_FIRST_TRAINING_SEED = 2**62
_TOWN_STRIDE = 100_000_000  # more than MAX_EPISODES, and 32 of them fit the evaluation seeds


def first_town_seed(seed: int, town: int) -> int:
    """Where the episodes start for one town of a suite that is scored from `seed`.

    Towns that shared seeds would share their hidden draws, and an interval over towns would be
    too narrow. The result is an evaluation seed too, so a town can be replayed alone.
    """
    return (seed + town * _TOWN_STRIDE) % (MAX_EVALUATION_SEED + 1)


def first_training_seed(run_seed: int, leg: int) -> int:
    """Where the seeds start for one leg of one training run, which may use a million of them."""
    return _FIRST_TRAINING_SEED + (run_seed << 30) + (leg << 20)
