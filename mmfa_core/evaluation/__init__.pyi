from .experiments import Difference as Difference
from .experiments import Outcomes as Outcomes
from .experiments import differences_from_control as differences_from_control
from .experiments import has_sample_ratio_mismatch as has_sample_ratio_mismatch
from .experiments import winning_variant as winning_variant
from .study import as_frame as as_frame
from .study import evaluate as evaluate
from .tuning import tune as tune
