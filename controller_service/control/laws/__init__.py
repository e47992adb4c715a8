"""The feed laws, one to a file."""

from controller_service.control.component import AnyLaw
from controller_service.control.laws.adaptive_gain import AdaptiveGain
from controller_service.control.laws.balanced import Balanced
from controller_service.control.laws.constant import Constant
from controller_service.control.laws.fed_batch import FedBatch
from controller_service.control.laws.fixed_gain import FixedGain
from controller_service.control.laws.linearizing import Linearizing
from controller_service.control.laws.max_methane import MaxMethane
from controller_service.control.laws.normal_form import NormalForm
from controller_service.control.laws.pi import PI
from controller_service.control.laws.planned import Planned
from controller_service.control.laws.pole_placement import PolePlacement
from controller_service.control.laws.predictive import Predictive
from controller_service.control.laws.self_tuning import SelfTuning

_CLASSES: tuple[type[AnyLaw], ...] = (
    Planned, Balanced, Predictive, Constant, FixedGain, AdaptiveGain, MaxMethane, SelfTuning,
    FedBatch, NormalForm, PolePlacement, Linearizing, PI,
)  # fmt: skip
LAWS = {law.kind: law for law in _CLASSES}
