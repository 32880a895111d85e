"""A new model: the finite horizon of Bai et al. (2013), where customers wait for a late run.

Each cycle begins and ends with neither stock nor backlog. A backlog grows until the run starts;
the run clears it and then builds stock, which lasts until the cycle ends.
"""

import formulations as fm


@fm.register
class BackorderHorizon(fm.Model):
    name = "backorder-horizon"
    row = "cycle"
    chooses_cycles = True

    class Parameters(fm.Parameters):
        horizon: fm.Positive
        demand_rate: fm.LawOfTime
        production_rate: fm.LawOfTime
        unit_cost: fm.LawOfTime = fm.default(0)  # paid at the price of the run's start
        setup_cost: fm.NonNegative
        forgetting_rate: fm.Positive = 1.0
        holding_cost: fm.NonNegative
        shortage_cost: fm.Positive  # per unit and unit time
        deterioration_rate: fm.NonNegative = 0.0
        deterioration_cost: fm.NonNegative = 0.0

    def exact(self, m, p):
        def owing(on):
            def rates(t, backlog):
                supply = on * p.production_rate(t)
                return {"backlog": p.demand_rate(t) - supply, "waited": backlog, "made": supply}

            return rates

        def stocked(on):
            def rates(t, stock):
                supply, loss = on * p.production_rate(t), p.deterioration_rate * stock
                return {"stock": supply - p.demand_rate(t) - loss, "held": stock, "made": supply}

            return rates

        cycles = m.timeline(p.horizon)
        count, length = len(cycles.number), cycles.end - cycles.start
        waiting, clearing, building = (
            m.variable(f"{name}_time", size=count, guess=length / 4) for name in ("wait", "clear", "build")
        )
        short = m.phase(
            "shortage",
            owing(0),
            start=cycles.start,
            duration=waiting,
            initial={"backlog": 0},
            kind="shortage",
        )
        clear = m.phase("clearing", owing(1), after=short, duration=clearing, kind="run")
        run = m.phase("run", stocked(1), after=clear, duration=building, initial={"stock": 0}, kind="run")
        idle = m.phase("depletion", stocked(0), after=run, end=cycles.end)
        m.balance("backlog_cleared", clear.final["backlog"] == 0)
        m.balance("ends_empty", idle.final["stock"] == 0)

        lot = m.quantity("lot_size", clear.total["made"] + run.total["made"])
        m.quantity("max_backlog", short.final["backlog"])
        m.quantity("peak_stock", run.peak("stock"))
        held = fm.math.sum(run.total["held"] + idle.total["held"])
        forgetting = -fm.math.log(p.forgetting_rate) / fm.math.log(2)
        m.cost("setup", p.setup_cost * fm.math.sum(cycles.used * cycles.number**forgetting))
        m.cost("production", fm.math.sum(p.unit_cost(clear.start) * lot))
        m.cost("holding", p.holding_cost * held)
        m.cost("deterioration", p.deterioration_cost * p.deterioration_rate * held)
        m.cost("shortage", p.shortage_cost * fm.math.sum(short.total["waited"] + clear.total["waited"]))


problem = BackorderHorizon(
    horizon=1,
    demand_rate="100 + 150*t",
    production_rate="300 + 60*t",
    unit_cost="20 + 100*exp(-5*t)",
    setup_cost=200,
    forgetting_rate=0.9,
    holding_cost=50,
    shortage_cost=400,
    deterioration_rate=0.09,
    deterioration_cost=10,
)

if __name__ == "__main__":
    plan = problem.solve()
    print(plan)
