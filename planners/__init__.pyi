# These are the public names of `planners`. Type checkers read this file, and so does lazy_loader at run time.
# The form `X as X` marks a name as exported.

from .baselines.adaptive import AdaptiveGreedy as AdaptiveGreedy
from .baselines.adaptive import SampleGreedy as SampleGreedy
from .baselines.dean import Dean as Dean
from .baselines.fixed_order import FixedOrder as FixedOrder
from .baselines.greedy import Greedy as Greedy
from .baselines.online import Online as Online
from .baselines.plug_in import PlugIn as PlugIn
from .baselines.random import Random as Random
from .baselines.uct import UCT as UCT
from .bench.hard.search import find_hard as find_hard
from .booking import Assignment as Assignment
from .booking import Booking as Booking
from .booking import book as book
from .booking import write_sheet as write_sheet
from .bracket import Auto as Auto
from .bracket import Bracket as Bracket
from .display.day.page import day_page as day_page
from .evaluation import Evaluation as Evaluation
from .evaluation import evaluate as evaluate
from .exact import Exact as Exact
from .exact.oracle import Oracle as Oracle
from .history.backtest import Backtest as Backtest
from .history.backtest import backtest as backtest
from .history.certify import Certificate as Certificate
from .history.certify import certify as certify
from .opstok import OpStoK as OpStoK
from .opstok import StOPK as StOPK
from .plan import Budget as Budget
from .plan import Plan as Plan
from .plan import Planner as Planner
from .plan import load as load
from .policies import Policy as Policy
from .rl import RL as RL
