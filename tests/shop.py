"""A synthetic gift shop. Each customer keeps mostly to one department."""

import itertools

import numpy as np
import polars as pl

DEPARTMENTS = {
    "Kitchen": ("mug", "teapot", "cake stand", "apron"),
    "Garden": ("lantern", "watering can", "bird house", "plant pot"),
    "Paper | Cards": ("notebook", "gift wrap", "postcard set", "diary"),
}
PATTERNS = ("Striped", "Polka dot", "Floral", "Vintage", "Nordic")
FIRST_ITEM = 22380
START = 1_700_000_000


def products():
    kinds = [(department, kind) for department, kinds in DEPARTMENTS.items() for kind in kinds]
    rows = [
        (str(FIRST_ITEM + n), f"{pattern} {kind}", department, 2.5 + n * 7 % 30, n % 4 != 3)
        for n, ((department, kind), pattern) in enumerate(itertools.product(kinds, PATTERNS))
    ]
    return pl.DataFrame(rows, ["item", "title", "department", "price", "in_stock"], orient="row")


def events(customers=300, seed=0):
    """Views, of which some lead to a cart, a purchase and a return. Customer n's department is the (n % 3)th."""
    rng, rows = np.random.default_rng(seed), []
    shelf = len(products()) // len(DEPARTMENTS)
    popularity = 1 / np.arange(3, shelf + 3)
    for customer in range(customers):
        for day in np.sort(rng.choice(90, 4, replace=False)).tolist():
            department = customer % 3 if rng.random() < 0.9 else rng.integers(3)
            for place in rng.choice(shelf, 2, replace=False, p=popularity / popularity.sum()):
                steps = ("view", "cart", "purchase", "return")[: rng.choice([1, 2, 3, 4], p=[0.3, 0.1, 0.57, 0.03])]
                time = START + 86_400 * day + 100 * customer
                rows += [
                    (str(17800 + customer), str(FIRST_ITEM + department * shelf + place), step, time + 20 * n)
                    for n, step in enumerate(steps)
                ]
    return pl.DataFrame(rows, ["user", "item", "event", "timestamp"], orient="row")


def order_lines():
    """The purchases and returns, as a shop's system exports them: one row a line, with the product's name and price."""
    lines = (
        events().filter(pl.col("event").is_in(["purchase", "return"])).join(products(), "item", maintain_order="left")
    )
    return lines.select(
        InvoiceNo=pl.col("timestamp").rank("dense") + 500_000,
        StockCode="item",
        Description="title",
        Quantity=pl.when(pl.col("event") == "return").then(-1).otherwise(2),
        InvoiceDate=pl.from_epoch("timestamp").dt.strftime("%F %T"),
        UnitPrice="price",
        CustomerID="user",
    )
