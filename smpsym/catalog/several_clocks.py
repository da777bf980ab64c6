"""Classic models in which several clocks that are not exponential run at once."""

from typing import Any

from smpsym.catalog.entry import Entry, parameters
from smpsym.kernels.transitions import Clock, Restart
from smpsym.laws.families import Exponential, Fixed, Gamma, Lognormal, Weibull
from smpsym.laws.general import General
from smpsym.model.model import Model


def _after(authors: str) -> str:
    return f"the structure studied by {authors}, with illustrative numbers"


def _pair(working: int) -> tuple[Model, dict[Any, Any]]:
    """Return two units with one repairer, of which up to `working` age, and the laws of their life and repair."""
    life, repair = General("A"), General("B")

    def clocks(failed: int) -> dict[int, Clock]:
        lives = Clock("life", life, copies=min(2 - failed, working))
        return {failed + 1: lives, failed - 1: Clock("repair", repair, copies=min(failed, 1))}

    return Model.from_rule(0, clocks, down=[2]), {life: Weibull(2, scale=10.0), repair: Lognormal(mu=1, sigma=0.5)}


def general_cold_standby() -> Entry:
    """Two units and one repairer, with any life A and any repair B. The spare does not age while it waits.

    The state is the number of failed units, and 2 is down. A life and a repair always start together, so there are
    formulas for any laws.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.general_cold_standby()
    >>> entry.model.subs(entry.values).mttf().round(6)
    92.654604
    """
    return Entry(*_pair(working=1), _after("Gnedenko, and by Rykov, Efrosinin, Stepanova and Sztrik (2020)"))


def general_hot_standby() -> Entry:
    """Two units that both work and age, and one repairer, with any life A and any repair B.

    The state is the number of failed units, and 2 is down. The process never starts afresh, so it has numbers only.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.general_hot_standby()
    >>> entry.model.subs(entry.values).mttf().round(1)
    21.6
    """
    return Entry(*_pair(working=2), _after("Rykov"))


def patience_time() -> Entry:
    """A cold standby pair whose repair is handed to an expert if it outlasts a patience time.

    The working unit fails at the rate lam. The regular repairer needs the time B. After the time tau an expert takes
    over, and needs the time c. A state names who is at work, and whether both units have failed. The impulses count
    the calls of the expert.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.patience_time()
    >>> entry.model.subs(entry.values).steady_availability().round(6)
    0.613843
    """
    values = parameters(lam=0.5, tau=3, c=1)
    lam, tau, c = values
    failure, law = Exponential(lam), General("B")
    regular, patience, expert = Clock("repair", law), Clock("patience", Fixed(tau)), Clock("expert", Fixed(c))
    clocks = {
        "idle": {"regular": failure},
        "regular": {"idle": regular, "expert": patience, "regular, down": failure},
        "expert": {"idle": expert, "expert, down": failure},
        "regular, down": {Restart("regular", "patience"): regular, "expert, down": patience},
        "expert, down": {"regular": expert},
    }
    return Entry(
        Model.from_clocks(clocks, down=["regular, down", "expert, down"]),
        {**values, law: Weibull(2, scale=3)},
        _after("Sridharan and Mohanavadivu"),
        impulses={("regular", "expert"): 1, ("regular, down", "expert, down"): 1},
    )


def priority_resume() -> Entry:
    """Two different units, of which the first has priority in use and in repair.

    Unit 1 fails at the rate l1, and its repair has the law B1. Unit 2 runs only while unit 1 is down, fails at the
    rate l2, and has the repair B2. That repair is paused while unit 1 is mended. A state names the failed units.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.priority_resume()
    >>> entry.model.subs(entry.values).steady_availability().round(6)
    0.824176
    """
    values = parameters(l1=0.2, l2=0.5)
    (l1, l2), first, second = values, General("B1"), General("B2")
    urgent, suspended = Clock("repair 1", first), Clock("repair 2", second, resume=True)
    clocks = {
        "none": {"first": Exponential(l1)},
        "first": {"none": urgent, "both": Exponential(l2)},
        "both": {"second": urgent},
        "second": {"none": suspended, "both": Exponential(l1)},
    }
    laws = {first: Gamma(2, rate=1), second: Fixed(4)}
    return Entry(Model.from_clocks(clocks, down=["both"]), {**values, **laws}, _after("Nakagawa and Osaki (1975)"))


def reboot_during_repair() -> Entry:
    """One working unit and two warm spares, whose switching may fail and call for a reboot.

    The working unit fails at the rate lam and each spare at the rate nu. While a spare is left, a failure is covered
    with the probability c. Otherwise the system is down for a reboot of length b, in which nothing fails and the
    repair B goes on. A state has the number of good units, and whether the system reboots. It has numbers only.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.reboot_during_repair()
    >>> entry.model.subs(entry.values).steady_unavailability().round(3)
    0.027
    """
    values = parameters(lam=0.3, nu=0.1, c=0.8, b=0.2)
    (lam, nu, c, b), law = values, General("B")

    def clocks(state: tuple[int, bool]) -> list[tuple[Any, Any]]:
        good, reboots = state
        race: list[tuple[Any, Any]] = [(Clock("repair", law, copies=good < 3), (good + 1, reboots))]
        if reboots:
            race.append((Clock("reboot", Fixed(b)), (good, False)))
        elif good:
            after = {(good - 1, False): c, (good - 1, True): 1 - c} if good > 1 else (0, False)
            race.append((Exponential(lam + (good - 1) * nu), after))
        return race

    model = Model.from_rule((3, False), clocks, down=lambda state: state[0] == 0 or state[1])
    return Entry(model, {**values, law: Weibull(2, scale=1)}, _after("Wang and Chiu"))


def time_reserve() -> Entry:
    """A unit whose outage does no harm until it has outlasted a reserve of time.

    The life has the law A and the repair the law B. The system is down from the time tau into a repair until its end.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.time_reserve()
    >>> entry.model.subs(entry.values).steady_availability().round(6)
    0.942831
    """
    values = parameters(tau=1)
    (tau,), life, law = values, General("A"), General("B")
    repair = Clock("repair", law)
    clocks = {"up": {"reserve": life}, "reserve": {"up": repair, "down": Fixed(tau)}, "down": {"up": repair}}
    laws = {life: Weibull(2, scale=10), law: Lognormal(mu=0, sigma=0.8)}
    return Entry(Model.from_clocks(clocks, down=["down"]), {**values, **laws}, _after("Korolyuk and Turbin"))


def rejuvenation() -> Entry:
    """Software that is restarted by a timer, which runs through two phases of ageing.

    It is robust for the time A, then prone to failure for the time B, and then crashes. The timer starts a rejuvenation
    at delta after the last restart. Recovery from a crash has the rate mu, and a rejuvenation the rate nu.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.rejuvenation()
    >>> f"{entry.model.subs(entry.values).steady_unavailability():.5e}"
    '5.01952e-4'
    """
    values = parameters(delta=336.0, mu=2, nu=6)
    (delta, mu, nu), robust, prone = values, General("A"), General("B")
    timer = Clock("timer", Fixed(delta))
    clocks = {
        "robust": {"prone": robust, "rejuvenating": timer},
        "prone": {"crashed": prone, "rejuvenating": timer},
        "crashed": {"robust": Exponential(mu)},
        "rejuvenating": {"robust": Exponential(nu)},
    }
    return Entry(
        Model.from_clocks(clocks, down=["crashed", "rejuvenating"]),
        {**values, robust: Weibull(2, scale=240), prone: Weibull(2, scale=2160)},
        _after("Garg, Puliafito, Telek and Trivedi (1995)"),
    )


def block_replacement() -> Entry:
    """A unit with the life A that is replaced at each failure, and also at T, 2T, ... whatever its age.

    A planned replacement costs 1 and one at a failure 5. Both take no time, so the state "due" is left at once.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.block_replacement()
    >>> sm.Reward(entry.model, impulses=entry.impulses).subs(entry.values).rate().round(6)
    -4.768456
    """
    values = parameters(T=1.0)
    (interval,), life = values, General("A")
    clocks = {"working": {"working": life, "due": Clock("timer", Fixed(interval))}, "due": {"working": Fixed(0)}}
    return Entry(
        Model.from_clocks(clocks),
        {**values, life: Weibull(2, scale=1)},
        _after("Barlow and Proschan"),
        impulses={("working", "working"): -5, ("working", "due"): -1},
    )


def delay_time() -> Entry:
    """A unit that is inspected for a defect, which becomes a failure after a delay.

    A defect arises at the rate lam, and the delay has the law H. Inspections come every T from the last renewal, and
    cost 15. A defect that is found costs 150 more, and a failure 1000. Both renew the unit at once.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.delay_time()
    >>> sm.Reward(entry.model, impulses=entry.impulses).subs(entry.values).rate().round(5)
    -35.64743
    """
    values = parameters(lam=0.1, T=1.0)
    (lam, interval), delay = values, General("H")
    inspection = Clock("inspection", Fixed(interval))
    clocks = {
        "good": {"defective": Exponential(lam), "good": inspection},
        "defective": {"failed": delay, "good": inspection},
        "failed": {"good": Fixed(0)},
    }
    return Entry(
        Model.from_clocks(clocks, down=["failed"]),
        {**values, delay: Weibull(2, scale=2)},
        _after("Christer"),
        impulses={("good", "good"): -15, ("defective", "good"): -165, ("defective", "failed"): -1000},
    )
