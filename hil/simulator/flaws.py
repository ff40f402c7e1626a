"""How an ordinary plant departs from a perfect one all day long: the `[flaws]` table of a scenario."""

from pydantic import Field

from controller.schema import Section


class Flaws(Section):
    """By default there are none. The controller is told nothing of them."""

    own_use_pct: float = Field(0.0, ge=0, le=100)
    """Of the plant's rating (its generators', or else its battery's), on top of `site.own_use_mw`."""
    loss_pct: float = Field(0.0, ge=0, le=20)
    """Of the power of PV and battery, on top of `site.loss_pct`."""
    other_generation_pct: float = Field(0.0, ge=0, le=100)
    """Of the plant's rating: it feeds in behind the meter, and takes no command."""
    meter_delay_s: float = Field(0.0, ge=0, le=600)
    meter_noise_pct: float = Field(0.0, ge=0, le=10)
    """The standard deviation, in percent of the plant's rating."""
    meter_gain: float = Field(1.0, ge=-100, le=100)
    """What the meter shows and counts, as a share of the truth. At -1 it is wired the wrong way round."""
    reading_age_s: float = Field(0.0, ge=0, le=600)
    """How old the power is that generators and batteries show."""
    pv_reading_noise_pct: float = Field(0.0, ge=0, le=10)
    """The standard deviation, in percent of the generator's rating."""
    pv_reading_gain: float = Field(1.0, ge=0, le=100)
    """What a generator shows, as a share of what it gives."""
    pv_shows_throttled: bool = True
    """Whether a SunSpec generator says when its limit holds it back."""
    pv_dead_time_s: float = Field(0.0, ge=0, le=600)
    """From a command to the first movement. What is said of PV holds for wind too."""
    pv_ramp_pct_s: float | None = Field(None, gt=0)
    """How fast a limit takes effect, in percent of the device's rating."""
    pv_gain: float = Field(1.0, ge=0.5, le=1.5)
    """What a generator that is held back gives, as a share of its limit."""
    battery_dead_time_s: float = Field(0.0, ge=0, le=600)
    battery_ramp_pct_s: float | None = Field(None, gt=0)
    first_battery_ramp_pct_s: float | None = Field(None, gt=0)
    """Where the first battery is unlike the others."""
    battery_gain: float = Field(1.0, ge=0.5, le=1.5)
    """What a battery gives or takes, as a share of its setpoint. It reports its true power."""
    battery_power_pct: float = Field(100.0, ge=0, le=100)
    """The share of its rating that a battery really has. It does not say so."""
    taper_pct: float = Field(0.0, ge=0, le=50)
    """Over this many points of SOC before full or empty, the BMS takes the power down to nothing."""
    taper_announced: bool = True
    """Whether the battery's live limits show that."""
    soc_drift_pct_day: float = Field(0.0, ge=-1000, le=1000)
    """The SOC that is shown leaves the true one at this rate."""
    soc_reset_pct: float = Field(4.0, gt=0, le=100)
    """It jumps back once it is this far out."""
    soc_gain: float = Field(1.0, ge=0, le=10)
    """The SOC that is shown, as a share of the true one."""
    soc_stuck_pct: float | None = Field(None, ge=0, le=100)
    """The SOC that is shown, whatever the true one."""


PERFECT = Flaws()
TYPICAL = Flaws(
    own_use_pct=1.0,
    loss_pct=1.5,
    other_generation_pct=0.3,
    meter_delay_s=1.0,
    meter_noise_pct=0.1,
    pv_dead_time_s=1.0,
    pv_ramp_pct_s=20.0,
    battery_dead_time_s=0.5,
    battery_ramp_pct_s=20.0,
    battery_gain=0.97,
    taper_pct=10.0,
    soc_drift_pct_day=2.0,
)
