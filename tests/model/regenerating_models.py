"""Published models in which several clocks age and the process still regenerates, as a user declares them.

The structures follow the authors named, and the numbers are our own. Each reference value comes from a formula by
quadrature, from a renewal-reward argument or from a power series, worked out without the package.
"""

import smpsym as sm

INSTANT = sm.Fixed(0)
LIFE = sm.Weibull(2, scale=10)
REPAIR = sm.Lognormal(mu=1, sigma=0.5)
REGULAR_REPAIR = sm.Weibull(2, scale=3)
EXPERT_REPAIR = sm.Fixed(1)
SHORT_REPAIR = sm.Lognormal(mu=0, sigma=0.8)
ROBUST = sm.Weibull(2, scale=240)
PRONE = sm.Weibull(2, scale=2160)
RECOVERY = sm.Exponential(2)
RESTART = sm.Exponential(6)
UNIT_LIFE = sm.Weibull(2, scale=1)
DELAY = sm.Weibull(2, scale=2)
URGENT_REPAIR = sm.Gamma(2, rate=1)
SUSPENDED_REPAIR = sm.Fixed(4)


def cold_standby(life=LIFE, repair=REPAIR):
    """Gnedenko's duplicated system. One unit works, and the other waits without ageing. States count failed units."""
    life, repair = sm.Clock("life", life), sm.Clock("repair", repair)
    return sm.Model.from_clocks({0: {1: life}, 1: {0: repair, 2: life}, 2: {1: repair}}, down=[2])


def patience(repair=REGULAR_REPAIR, rate=0.5, wait=3, expert=EXPERT_REPAIR):
    """A cold standby pair. An expert takes over a repair that has not ended after `wait`."""
    failure, regular = sm.Exponential(rate), sm.Clock("repair", repair)
    timer, expert = sm.Clock("patience", sm.Fixed(wait)), sm.Clock("expert", expert)
    clocks = {
        "both good": {"regular": failure},
        "regular": {"both good": regular, "expert": timer, "regular, down": failure},
        "expert": {"both good": expert, "expert, down": failure},
        "regular, down": {sm.Restart("regular", "patience"): regular, "expert, down": timer},
        "expert, down": {"regular": expert},
    }
    return sm.Model.from_clocks(clocks, down=["regular, down", "expert, down"])


def time_reserve(life=LIFE, repair=SHORT_REPAIR, reserve=1):
    """The system is down once a repair has outlasted the reserve (Korolyuk and Turbin)."""
    repair = sm.Clock("repair", repair)
    clocks = {
        "up": {"on reserve": life},
        "on reserve": {"up": repair, "down": sm.Fixed(reserve)},
        "down": {"up": repair},
    }
    return sm.Model.from_clocks(clocks, down=["down"])


def rejuvenation(delta=336.0, robust=ROBUST, prone=PRONE, recovery=RECOVERY, restart=RESTART):
    """A timer runs through two phases of ageing (Garg, Puliafito, Telek and Trivedi)."""
    timer = sm.Clock("timer", delta if isinstance(delta, sm.Law) else sm.Fixed(delta))
    clocks = {
        "robust": {"prone": robust, "rejuvenating": timer},
        "prone": {"crashed": prone, "rejuvenating": timer},
        "crashed": {"robust": recovery},
        "rejuvenating": {"robust": restart},
    }
    return sm.Model.from_clocks(clocks, down=["crashed", "rejuvenating"])


def block_replacement(interval=1.0, life=UNIT_LIFE, planned=1, failure=5):
    """The cost of replacing a unit at each multiple of the interval, and at each failure (Barlow and Proschan)."""
    timer = sm.Clock("timer", sm.Fixed(interval))
    model = sm.Model.from_clocks({"working": {"working": life, "due": timer}, "due": {"working": INSTANT}})
    return sm.Reward(model, impulses={("working", "working"): failure, ("working", "due"): planned})


def delay_time(interval=1.0, rate=0.1, delay=DELAY):
    """The cost of inspecting for a defect, which becomes a failure after a delay (Christer)."""
    inspection = sm.Clock("inspection", sm.Fixed(interval))
    clocks = {
        "good": {"defective": sm.Exponential(rate), "good": inspection},
        "defective": {"failed": delay, "good": inspection},
        "failed": {"good": INSTANT},
    }
    impulses = {("good", "good"): 15, ("defective", "good"): 165, ("defective", "failed"): 1000}
    return sm.Reward(sm.Model.from_clocks(clocks, down=["failed"]), impulses=impulses)


def priority_resume(first=0.2, second=0.5, first_repair=URGENT_REPAIR, second_repair=SUSPENDED_REPAIR):
    """Unit 1 has priority in use and in repair, and suspends that of unit 2 (Nakagawa and Osaki)."""
    urgent, suspended = sm.Clock("repair 1", first_repair), sm.Clock("repair 2", second_repair, resume=True)
    clocks = {
        "both good": {"1 failed": sm.Exponential(first)},
        "1 failed": {"both good": urgent, "both failed": sm.Exponential(second)},
        "both failed": {"2 failed": urgent},
        "2 failed": {"both good": suspended, "both failed": sm.Exponential(first)},
    }
    return sm.Model.from_clocks(clocks, down=["both failed"])
