"""`isotrace transfer` on MaxQuant's evidence of six yeast runs, beside MaxQuant's own transfers."""

import tempfile

from figures import table
from public_data import DATA, require_data

from isotrace.commands.transfer import transfer_in_tables
from isotrace.core.settings import Settings, TransferSettings

EVIDENCE = DATA / "tables" / "yeast-six-runs" / "evidence.txt.gz"
METHODS = {
    "Default, 1%": TransferSettings(),
    "Default, 5%": TransferSettings(q_value=0.05),
    "Published": TransferSettings(method="published"),
}
HEADINGS = ("Method", "Transfers", "MaxQuant's peak and peptide", "Its peak, another peptide")


def main() -> None:
    require_data()
    rows = []
    for name, settings in METHODS.items():
        with tempfile.TemporaryDirectory() as folder:
            manifest = transfer_in_tables([EVIDENCE], folder, Settings(transfer=settings)).manifest
        earlier, made = manifest["earlier_transfers"], manifest["transfer"]["transferred"]
        rows.append((name, made, earlier["same_peptide"], earlier["other_peptide"]))
    title = f"The six yeast runs, in which MaxQuant had filled {earlier['hidden']:,} cells"
    table(title, dict.fromkeys(HEADINGS, ""), rows)


if __name__ == "__main__":
    main()
