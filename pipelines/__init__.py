"""Ready jobs: from files or Pub/Sub to answers, files and a store. Importing this skips Beam."""

from .errors import DataError, JobError, UsageError
from .execute import run_job
from .jobs.config import load_config
from .jobs.job import Job
from .jobs.measure import Measure

__all__ = ["DataError", "Job", "JobError", "Measure", "UsageError", "load_config", "run_job"]
