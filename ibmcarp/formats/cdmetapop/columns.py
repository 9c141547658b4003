"""The columns of the program's files, by version. A name here is the heading in its own examples."""

# It finds these by their headings. Each of the optional ones has the value that turns it off.
RUN = ("Popvars", "sizecontrol", "constMortans", "runtime", "cdclimgentime", "implementcomp")
OF_OUTPUT = ("mcruns", "output_years", "gridformat", "gridsampling", "summaryOutput", "ncores")

_KERNEL = ("no", "parA", "parB", "parC", "thresh")


def kernel_columns(prefix: str) -> list[str]:
    return [prefix + name for name in _KERNEL]


_POPULATION = (
    *("xyfilename", "mate_cdmat", *kernel_columns("matemove")),
    *("stray_cdmat", *kernel_columns("StrayBack"), "HomeAttempt"),
    *("sexans", "selfans", "Freplace", "Mreplace", "offno", "equalClutchSize"),
    *("Egg_Mean_ans", "Egg_Mean_par1", "Egg_Mean_par2", "Egg_Mortality", "Egg_Mortality_StDev"),
    *("startGenes", "loci", "alleles", "muterate", "mutationtype", "mtdna", "cdevolveans"),
    *("growth_option", "growth_Loo", "growth_R0"),
    *("growth_temp_max", "growth_temp_CV", "growth_temp_t0"),
    *("popmodel", "popmodel_par1", "correlation_matrix"),
)
POPULATION = {
    1: (
        *_POPULATION,
        *("sizecontrol", "constMortans", "runtime", "cdclimgentime"),
        *("dispout_cdmat", *kernel_columns("FdispmoveOut"), *kernel_columns("MdispmoveOut")),
        *("dispback_cdmat", *kernel_columns("FdispmoveBack"), *kernel_columns("MdispmoveBack")),
        *("mature_length_male", "mature_slope_male", "mature_int_male"),
        *("mature_length_female", "mature_slope_female", "mature_int_female"),
        *("eggFrequency", "Egg_FemalePercent"),
    ),
    3: (
        *_POPULATION,
        *("migrateout_cdmat", *kernel_columns("migratemoveOut")),
        *("migrateback_cdmat", *kernel_columns("migratemoveBack")),
        *("disperseLocal_cdmat", *kernel_columns("disperseLocal")),
        *("sex_chromo", "mature_default", "mature_eqn_slope", "mature_eqn_int"),
        *("Egg_Freq_Mean", "Egg_Freq_StDev", "Egg_FemaleProb"),
    ),
}
# What we cannot express: the values that leave it off, and its name.
SWITCHES = {
    "cdevolveans": (("N",), "selection as the program applies it"),
    "plasticgeneans": (("N",), "plasticity"),
    "implement_disease": (("N",), "disease"),
    "AssortativeMate_Model": (("1",), "assortative mating"),
    "subpopmort_file": (("N",), "mortality between subpatches"),
    "egg_delay": (("0",), "a delay of eggs"),
    "egg_add": (("mating",), "eggs that are laid after migration"),
    "SNPanswer": (("N",), "haploid SNPs"),
    "offans_InheritClassVars": (("random", "mother"), "class tables that follow a hybrid index"),
    "sexans": (("Y", "H"), "asexual reproduction"),
}
# These act only through one of those, or only on the program's output.
IDLE = (
    *OF_OUTPUT,
    *("gendmatans", "startcomp", "AssortativeMate_Factor", "cdinfect", "transmissionprob"),
    *("startSelection", "implementSelection", "betaFile_selection"),
    *("plasticSignalResponse", "plasticBehavioralResponse"),
    *("startPlasticgene", "implementPlasticgene"),
)

# It finds these by their positions.
_PATCH_START = (
    *("K", "K StDev", "N0", "Natal Grounds", "Migration Out Grounds"),
    *("Genes Initialize", "Class Vars"),
    *("Mortality Out", "Mortality Out StDev", "Mortality Back", "Mortality Back StDev"),
    *("Mortality Eggs", "Mortality Eggs StDev", "Migration Out Prob", "Set Migration Out"),
)
_PATCH_END = (
    *("GrowthTemperatureOut", "GrowthTemperatureOutStDev", "GrowDaysOut", "GrowDaysOutStDev"),
    *("GrowthTemperatureBack", "GrowthTemperatureBackStDev", "GrowDaysBack", "GrowDaysBackStDev"),
    *("Capture Probability Out", "Capture Probability Back"),
)
_FITNESS = tuple(f"Fitness {number}" for number in range(1, 16))
PATCH = {
    1: ("PatchID", "X", "Y", *_PATCH_START, "Straying Prob", *_PATCH_END, *_FITNESS),
    3: (
        *("PatchID", "X", "Y", "SubpatchNO", *_PATCH_START),
        *("Migration Back Prob", "Straying Prob", "Dispersal Prob", *_PATCH_END),
        *("HabitatOut", "HabitatBack", *_FITNESS, "comp_coef"),
    ),
}

CLASS_MORTALITY = (
    *("Age Mortality Out", "Age Mortality Out StDev"),
    *("Age Mortality Back", "Age Mortality Back StDev"),
    *("Size Mortality Out", "Size Mortality Out StDev"),
    *("Size Mortality Back", "Size Mortality Back StDev"),
)
_CLASS_START = ("Age class", "Body Size Mean (mm)", "Body Size Std (mm)", "Distribution")
_CAPTURE = ("Capture Out Probability", "Capture Back Probability")
CLASS = {
    1: (
        *(*_CLASS_START, "Percent Female", *CLASS_MORTALITY, "Migration Out Prob", "Straying Prob"),
        *("Male Maturation", "Female Maturation", "Fecundity Ind", "Fecundity Ind StDev"),
        *_CAPTURE,
    ),
    3: (
        *(*_CLASS_START, "Sex Ratio", *CLASS_MORTALITY),
        *("Migration Out Prob", "Migration Back Prob", "Straying Prob", "Dispersal Prob"),
        *("Maturation", "Fecundity Ind", "Fecundity Ind StDev"),
        *("Fecundity Leslie", "Fecundity Leslie StDev", *_CAPTURE),
    ),
}
