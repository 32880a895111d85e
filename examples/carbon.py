"""A carbon cap against a carbon tax. A tax at the cap's shadow price leads to the same plan."""

import formulations as fm

# Kilograms of CO2 a year: 400 for each start of the oven, 0.5 for each unit-year in the cold store.
EMISSIONS = "400 / cycle_time + 0.5 * average_stock"

bakery = fm.SingleItem(demand_rate=1200, production_rate=3000, setup_cost=60, holding_cost=2)
free = bakery.solve()
capped = bakery.with_constraint("cap", f"{EMISSIONS} <= 900").solve()
tax = -capped.shadow_prices["cap"]
taxed = bakery.with_constant("tax", tax).with_cost("carbon", f"tax * ({EMISSIONS})").solve()

print(f"The cap is worth a tax of {tax:.4f} a kilogram.")
for title, plan in {"no policy": free, "cap": capped, "tax": taxed}.items():
    print(f"{title:9}  lot {plan['lot_size']:6.1f}  cost {plan.cost:7.2f}")
