"""The trimming driver and its result."""

from oclust_stats.trimming._call import Call as Call
from oclust_stats.trimming._driver import Interrupted, oclust
from oclust_stats.trimming._driver import refusal as refusal
from oclust_stats.trimming._driver import run_from as run_from
from oclust_stats.trimming._driver import trim as trim
from oclust_stats.trimming._options import MethodOptions as MethodOptions
from oclust_stats.trimming._options import Options as Options
from oclust_stats.trimming._repeat import repeat_on as repeat_on
from oclust_stats.trimming._result import OclustResult
from oclust_stats.trimming._result import check_result as check_result
from oclust_stats.trimming._run import CALLERS as CALLERS
from oclust_stats.trimming._scores import cut_in_y as cut_in_y
from oclust_stats.trimming._words import CANDIDATE_TERMS as CANDIDATE_TERMS
from oclust_stats.trimming._words import call_arguments as call_arguments
from oclust_stats.trimming._words import describe_model as describe_model
from oclust_stats.trimming._words import describe_removal as describe_removal
from oclust_stats.trimming._words import describe_rule as describe_rule
from oclust_stats.trimming._words import disagreements as disagreements
from oclust_stats.trimming._words import verdict as verdict
from oclust_stats.trimming._words import warnings_and_notes as warnings_and_notes

# The other names above are for the rest of the package, and are not public.
__all__ = ["Interrupted", "OclustResult", "oclust"]
