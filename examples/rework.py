"""A new model: a run makes some defective units, which wait to be reworked. Both stocks deteriorate."""

import formulations as fm


@fm.register
class Rework(fm.Model):
    name = "rework"

    class Parameters(fm.Parameters):
        rates: tuple[fm.Positive, fm.Positive] = (1000, 800)  # of production, of rework
        decay: tuple[fm.NonNegative, fm.NonNegative] = (0.1, 0.3)  # of good stock, of defects
        demand_rate: fm.Positive = 400
        defect_fraction: fm.Fraction = 0.15
        setup_cost: fm.NonNegative = 300
        unit_cost: fm.NonNegative = 5
        holding_cost: fm.NonNegative = 2  # of either stock

    def exact(self, m, p):
        def flows(good, bad):
            return lambda t, stock, defects: {
                "stock": good - p.demand_rate - p.decay[0] * stock,
                "defects": bad - p.decay[1] * defects,
                "held": stock + defects,
            }

        making, (rate, rework) = m.variable("run_time", positive=True), p.rates
        bad, empty = p.defect_fraction * rate, {"stock": 0, "defects": 0}
        run = m.phase("run", flows(rate - bad, bad), duration=making, initial=empty, kind="run")
        redo = m.phase("rework", flows(rework, -rework), after=run, until={"defects": 0}, kind="run")
        idle = m.phase("depletion", flows(0, 0), after=redo, until={"stock": 0})
        accounts = m.accounts(m.quantity("cycle_time", idle.end))
        accounts.pay("setup", p.setup_cost)
        accounts.pay("production", p.unit_cost * m.quantity("lot_size", rate * making))
        accounts.accrue("holding", "held", p.holding_cost)


if __name__ == "__main__":
    print(plan := Rework().solve())
