"""The terms of the PSI-MS vocabulary that decide how an mzML spectrum is read."""

MS_LEVEL = "MS:1000511"
MS1_SPECTRUM = "MS:1000579"
CENTROID = "MS:1000127"
PROFILE = "MS:1000128"
NEGATIVE = "MS:1000129"
POSITIVE = "MS:1000130"
START_TIME = "MS:1000016"
ELUTION_TIME = "MS:1000826"
SCAN_FILTER = "MS:1000512"
FAIMS_VOLTAGE = "MS:1001581"
MZ_ARRAY = "MS:1000514"
INTENSITY_ARRAY = "MS:1000515"
WAVELENGTH_ARRAY = "MS:1000617"
NON_STANDARD_ARRAY = "MS:1000786"
NO_COMPRESSION = "MS:1000576"

# Converters sometimes give these an MS level of 1.
OPTICAL_SPECTRA = frozenset(
    {
        "MS:1000620",  # photodiode array
        "MS:1000804",  # electromagnetic radiation
        "MS:1000805",  # emission
        "MS:1000806",  # absorption
    }
)
NOT_SURVEY_SPECTRA = OPTICAL_SPECTRA | {
    "MS:1000325",  # constant neutral gain
    "MS:1000326",  # constant neutral loss
    "MS:1000341",  # precursor ion
    "MS:1000581",  # consecutive reaction monitoring
    "MS:1000928",  # calibration, such as a lock mass
    "MS:1000583",  # selected reaction monitoring
}

MOBILITY_OF_SCAN = frozenset(
    {
        "MS:1002476",  # drift time
        "MS:1002815",  # inverse reduced mobility
        "MS:1003371",  # SelexION compensation voltage
        "MS:1003394",  # SelexION separation voltage
        "MS:1003451",  # end of a FAIMS ramp
        "MS:1003450",  # start of a FAIMS ramp
        "drift time",  # the user parameter that came before the term
    }
)

# "Ion mobility array" and all its kinds.
MOBILITY_ARRAYS = frozenset(
    f"MS:100{number}" for number in (2893, 2477, 2816, 3006, 3007, 3008, 3153, 3154, 3155, 3156)
)

IMZML_ARRAYS = frozenset({"IMS:1000101", "IMS:1000102"})

# Where an array of mzMLb is.
EXTERNAL_DATASET = "MS:1002841"
EXTERNAL_OFFSET = "MS:1002842"
EXTERNAL_LENGTH = "MS:1002843"

DTYPES = {
    "MS:1000520": "<f2",
    "MS:1000521": "<f4",
    "MS:1000523": "<f8",
    "MS:1000519": "<i4",
    "MS:1000522": "<i8",
}

# Alone, after MS-Numpress, and after truncation, which needs no undoing.
ZLIB = frozenset(f"MS:100{number:04}" for number in (574, 2746, 2747, 2748, 3088, 3089, 3090))

# The names are the user parameters that came before the terms.
PREDICTIONS = {
    "MS:1003089": "delta",
    "MS:1003090": "linear",
    "delta prediction": "delta",
    "linear prediction": "linear",
}

# The forms of Zstandard, and coordinate grids.
UNREAD_ENCODINGS = frozenset(f"MS:100{number}" for number in (*range(3780, 3786), 3826))

NUMPRESS = {
    "MS:1002312": "linear",
    "MS:1002313": "pic",
    "MS:1002314": "slof",
    "MS:1002746": "linear",
    "MS:1002747": "pic",
    "MS:1002748": "slof",
}

KNOWN_ARRAY_TERMS = frozenset(
    {MZ_ARRAY, INTENSITY_ARRAY, NO_COMPRESSION, *DTYPES, *ZLIB, *NUMPRESS, *PREDICTIONS}
    | {EXTERNAL_DATASET, EXTERNAL_OFFSET, EXTERNAL_LENGTH}
)

# By accession, and by name for the files that give only that.
SECONDS_PER_UNIT = {
    "UO:0000028": 0.001,
    "UO:0000010": 1.0,
    "UO:0000031": 60.0,
    "UO:0000032": 3600.0,
    "MS:1000039": 1.0,
    "MS:1000038": 60.0,
    **dict.fromkeys(("millisecond", "milliseconds", "ms"), 0.001),
    **dict.fromkeys(("second", "seconds", "sec", "s"), 1.0),
    **dict.fromkeys(("minute", "minutes", "min"), 60.0),
    **dict.fromkeys(("hour", "hours", "h"), 3600.0),
}
