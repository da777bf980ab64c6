"""Published models. Each function returns an entry with `model`, `values` and `citation`.

Every name in `__all__` can be called without arguments. `smpsym list` shows it with the first
line of its docstring.
"""

from smpsym.catalog.cocozza_roussignol import sequential_maintenance
from smpsym.catalog.el_damcese import series_parallel
from smpsym.catalog.grabski_basics import (
    alternating_erlang,
    markov_birth_death,
    reducible_chain,
    repairable_unit,
    series_pair,
    series_pair_general_repair,
    three_state_cycle,
    three_state_passage,
    two_task_machine,
)
from smpsym.catalog.grabski_countable import (
    countable_ladder,
    furry_yule_process,
    null_recurrent_chain,
    poisson_process,
    positive_recurrent_chain,
)
from smpsym.catalog.grabski_damage import (
    alternating_load,
    exponential_damage,
    general_damage,
    perturbed_work_renewal,
    random_walk_load,
    random_wear_slope,
    wear_and_shock,
)
from smpsym.catalog.grabski_maintenance import age_replacement, maintenance_income, maintenance_net, wheel_change
from smpsym.catalog.grabski_operation import (
    aircraft_engine,
    car_speed,
    container_transport,
    engine_load,
    multistage_fixed_stages,
    multistage_operation,
    multitask_operation,
)
from smpsym.catalog.grabski_standby import cold_standby, cold_standby_fixed_repair, cold_standby_series, hospital_power
from smpsym.catalog.grabski_systems import (
    maintenance_decisions,
    multistate_renewable,
    multistate_unrepairable,
    series_decisions,
)
from smpsym.catalog.regenerative import two_unit_standby
from smpsym.catalog.rykov import birth_death_degradation, three_state_degradation
from smpsym.catalog.several_clocks import (
    block_replacement,
    delay_time,
    general_cold_standby,
    general_hot_standby,
    patience_time,
    priority_resume,
    reboot_during_repair,
    rejuvenation,
    time_reserve,
)
from smpsym.catalog.tsai_wu import day_and_night, periodic_parallel, periodic_series, periodic_unit

__all__ = [
    "age_replacement",
    "aircraft_engine",
    "alternating_erlang",
    "alternating_load",
    "birth_death_degradation",
    "block_replacement",
    "car_speed",
    "cold_standby",
    "cold_standby_fixed_repair",
    "cold_standby_series",
    "container_transport",
    "countable_ladder",
    "day_and_night",
    "delay_time",
    "engine_load",
    "exponential_damage",
    "furry_yule_process",
    "general_cold_standby",
    "general_damage",
    "general_hot_standby",
    "hospital_power",
    "maintenance_decisions",
    "maintenance_income",
    "maintenance_net",
    "markov_birth_death",
    "multistage_fixed_stages",
    "multistage_operation",
    "multistate_renewable",
    "multistate_unrepairable",
    "multitask_operation",
    "null_recurrent_chain",
    "patience_time",
    "periodic_parallel",
    "periodic_series",
    "periodic_unit",
    "perturbed_work_renewal",
    "poisson_process",
    "positive_recurrent_chain",
    "priority_resume",
    "random_walk_load",
    "random_wear_slope",
    "reboot_during_repair",
    "reducible_chain",
    "rejuvenation",
    "repairable_unit",
    "sequential_maintenance",
    "series_decisions",
    "series_pair",
    "series_pair_general_repair",
    "series_parallel",
    "three_state_cycle",
    "three_state_degradation",
    "three_state_passage",
    "time_reserve",
    "two_task_machine",
    "two_unit_standby",
    "wear_and_shock",
    "wheel_change",
]


def __dir__() -> list[str]:
    return __all__
