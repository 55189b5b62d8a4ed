from .study import as_frame as as_frame
from .study import evaluate as evaluate
from .tuning import tune as tune
