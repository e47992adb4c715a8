"""The feed laws, one to a file."""

from controller_service.control.component import AnyLaw
from controller_service.control.registry import Registry

LAWS: Registry[type[AnyLaw]] = Registry(
    __name__,
    {
        "balanced": "Balanced",
        "constant": "Constant",
        "fixed_gain": "FixedGain",
        "adaptive_gain": "AdaptiveGain",
        "max_methane": "MaxMethane",
        "self_tuning": "SelfTuning",
        "fed_batch": "FedBatch",
        "normal_form": "NormalForm",
        "pole_placement": "PolePlacement",
        "linearizing": "Linearizing",
        "pi": "PI",
    },
)
