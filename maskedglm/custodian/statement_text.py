"""
The sentences of the privacy statement that do not depend on a release's numbers. All are HTML.
"""

from dataclasses import dataclass

# `replaced` is what becomes of one person's record, and `people` is whom the promise is for.
DEFINITION = (
    "Imagine the table twice: once as it is, and once with {replaced}. Differential privacy "
    "promises that the file would have come out nearly the same either way. ε and δ say how "
    "nearly. The promise holds for {people}, whatever else a reader knows, and however many "
    "analyses are made of the file."
)
REFUSALS = (
    "The software refuses a table that it cannot read safely or that does not fit its codebook, "
    "and one record can cause that. A refusal is outside the guarantee, and so is the fact that "
    "this table was not refused."
)
CHOSEN_ONE_BY_ONE = (
    "If a release, or its ε, is chosen after seeing an earlier one, the guarantee for all of them "
    "together is the budget, and not the total so far."
)
LIMITS = (
    "The guarantee does not hide facts about the population, such as that an illness is more "
    "common with age, nor what such facts suggest about someone. It is weaker for a group, such "
    "as a household, than for one person. It is a mathematical property of the file, and not a "
    "legal finding that the data are anonymous."
)
ASSUMPTIONS = (
    "<b>Each person has one row.</b> Someone with several rows, such as one for each visit, is "
    "less well protected. The software refuses a repeated value in a column that the custodian's "
    "codebook marks as an ID. Without such a column, it cannot check this.",
    "<b>The custodian is trusted.</b> The custodian sees the raw table, keeps it safe, and ran "
    "the software unaltered. The guarantee is about this file, and not about how the data were "
    "collected or are stored.",
    "<b>The codebook owes nothing to anyone's values.</b> The software used only the ranges and "
    "levels that the custodian declared or confirmed. The custodian is responsible for having "
    "chosen them from public knowledge.",
    "<b>The noise is secret.</b> It came from the operating system's cryptographic generator, "
    "with no seed, and was not kept.",
    "<b>The ledger is complete.</b> Anything else that is published about these people, outside "
    "the ledger, is not counted below.",
)


@dataclass(frozen=True)
class Wording:
    name: str
    # What n counts, and what to know about it.
    rows: str
    count: str
    # For `DEFINITION`; and, if the guarantee is narrower than that of any record replaced by any
    # other, how.
    replaced: str
    people: str
    qualification: str
    released: str
    method: tuple[str, ...]
    references: tuple[str, ...]


_CLEANING = (
    "A number outside its range was first moved to the nearer end, and a value that is not among "
    "the levels was taken as missing. How often either happened is not published. No other column "
    "of the table was used."
)
_BALLE = (
    "Balle B, Wang Y-X. Improving the Gaussian mechanism for differential privacy: analytical "
    "calibration and optimal denoising. <i>International Conference on Machine Learning</i>, 2018."
)

MECHANISMS = {
    "gaussian": Wording(
        name="Gaussian noise, added once to sums over all rows",
        rows="rows",
        count="Every row of the table counts, whether or not it has missing values.",
        replaced="one person's record replaced by any other",
        people="every person",
        qualification="",
        released=(
            "The file holds totals over all rows, with noise added to each: totals of the "
            "variables below (with the square and cube of each number), and of their products two "
            "at a time. From these an analyst can estimate averages, spreads, shares (of missing "
            f"values too) and associations. {_CLEANING}"
        ),
        method=(
            "Each row is coded as a vector of limited length, and the products of its entries "
            "are summed over the rows. The limit fixes how far one person can move those sums, "
            "and Gaussian noise in proportion to it is added to each (Dwork and others). The "
            "amount of noise for a given ε and δ is that of Balle and Wang. It is drawn exactly, "
            "in whole numbers on a fine grid (Canonne and others), and releases combine as shown "
            "by Dong and others.",
            "The guarantee rests on those published results. The coding of the rows, the limit "
            "on its length and the software are maskedglm's own, and have not been peer reviewed.",
        ),
        references=(
            "Dwork C, Talwar K, Thakurta A, Zhang L. Analyze Gauss: optimal bounds for "
            "privacy-preserving principal component analysis. <i>ACM Symposium on Theory of "
            "Computing</i>, 2014.",
            _BALLE,
            "Canonne CL, Kamath G, Steinke T. The discrete Gaussian for differential privacy. "
            "<i>Advances in Neural Information Processing Systems</i>, 2020.",
            "Dong J, Roth A, Su WJ. Gaussian differential privacy. <i>Journal of the Royal "
            "Statistical Society, Series B</i>, 2022.",
        ),
    ),
    "matrix": Wording(
        name="Matrix masking, with noise on each row",
        rows="complete rows",
        count=(
            "Any row with a missing value was left out. So someone who knows the size of the "
            "table can tell how many rows were incomplete, and the guarantee covers only changes "
            "that leave a record complete."
        ),
        replaced="one person's complete record replaced by any other complete record",
        people="every person's values, but not for whether their record is complete",
        qualification=(
            "for replacing one complete record by another. Whether a person's record is complete "
            "is not protected, because the number of complete rows is published exactly"
        ),
        released=(
            "The file holds the averages, variances and covariances of the variables below, after "
            f"noise was added to every row. {_CLEANING}"
        ),
        method=(
            "The complete rows are blended by a secret random rotation, and Gaussian noise is "
            "added to each (Nghiem and others). The file keeps only the averages, variances and "
            "covariances of the result.",
            "The ε in this statement is for replacing a whole record. It comes from maskedglm's "
            "own bound, which builds on Balle and Wang and is proved in its manual. That bound "
            "has not been peer reviewed, and does not allow for rounding in the computer's "
            "arithmetic.",
        ),
        references=(
            "Nghiem LH, Ding AA, Wu S. Logistic regression model for differentially-private "
            "matrix masking data. arXiv:2412.15520, 2024.",
            _BALLE,
        ),
    ),
}
