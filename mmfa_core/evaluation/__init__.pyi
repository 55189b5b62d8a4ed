from .study import evaluate as evaluate
from .tuning import tune as tune
