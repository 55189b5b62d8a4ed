"""What a training is told."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from mmfa.domain.fields import Text
from mmfa.settings import Environment
from mmfa_core.recommender import MOST_FACTORS


class TrainingOptions(BaseModel):
    """How to train. They are kept with the job."""

    model_config = ConfigDict(extra="forbid", strict=True, json_schema_extra={"examples": [{"tune": False}]})

    factors: int | None = Field(None, ge=1, le=MOST_FACTORS, description="Default: 40, or 10 for the paper's method")
    method: Literal["default", "paper"] = "default"
    seed: int = Field(0, ge=0, lt=2**32)
    tune: bool = Field(False, description="Search the weights on a validation split first")
    time: bool = Field(True, description="False ignores timestamps")
    encoder: Annotated[Text, Field(min_length=1)] | None = Field(
        None, description="A sentence encoder for items' text: its name on a model hub, or its folder"
    )
    thorough: bool = Field(False, description="Spend up to 15 times as long, for better lists")
    activate: bool = Field(True, description="False only stores the version, for an experiment or a look")


class JobOptions(TrainingOptions):
    scheduled: bool = False  # nobody is watching, so a bad version is held back


class TrainingSettings(Environment):
    keep_models: int = Field(5, ge=1)
    compare_models: bool = True
    job_timeout: float = Field(60, gt=0)  # seconds without a heartbeat
    dask_workers: int | None = Field(None, ge=1, le=256)
    dask_scheduler: str | None = None
