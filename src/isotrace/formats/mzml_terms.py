"""The terms of the PSI-MS vocabulary that decide how an mzML spectrum is read."""

MS_LEVEL = "MS:1000511"
MS1_SPECTRUM = "MS:1000579"
CENTROID = "MS:1000127"
PROFILE = "MS:1000128"
NEGATIVE = "MS:1000129"
POSITIVE = "MS:1000130"
START_TIME = "MS:1000016"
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
    "MS:1000583",  # selected reaction monitoring
}

MOBILITY_OF_SCAN = frozenset(
    {
        "MS:1002476",  # drift time
        "MS:1002815",  # inverse reduced mobility
        "MS:1003371",  # SelexION compensation voltage
        "MS:1003450",  # start of a FAIMS ramp
        "drift time",  # the user parameter that came before the term
    }
)

# "Ion mobility array" and all its kinds.
MOBILITY_ARRAYS = frozenset(
    f"MS:100{number}" for number in (2893, 2477, 2816, 3006, 3007, 3008, 3153, 3154, 3155, 3156)
)

# The arrays are in another file: imzML, and the XML part of mzMLb.
EXTERNAL_ARRAYS = frozenset({"IMS:1000101", "IMS:1000102", "MS:1002841"})

DTYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8"}

ZLIB = frozenset({"MS:1000574", "MS:1002746", "MS:1002747", "MS:1002748"})

NUMPRESS = {
    "MS:1002312": "linear",
    "MS:1002313": "pic",
    "MS:1002314": "slof",
    "MS:1002746": "linear",
    "MS:1002747": "pic",
    "MS:1002748": "slof",
}

KNOWN_ARRAY_TERMS = frozenset(
    {MZ_ARRAY, INTENSITY_ARRAY, NO_COMPRESSION, *DTYPES, *ZLIB, *NUMPRESS}
)

# By accession, and by name for the files that give only that.
SECONDS_PER_UNIT = {
    "UO:0000028": 0.001,
    "UO:0000010": 1.0,
    "UO:0000031": 60.0,
    "UO:0000032": 3600.0,
    "MS:1000039": 1.0,
    "MS:1000038": 60.0,
    "millisecond": 0.001,
    "second": 1.0,
    "minute": 60.0,
    "hour": 3600.0,
}
