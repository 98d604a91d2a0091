"""The headings that are accepted for each standard column name, in order of preference.

Headings are compared without regard to letter case. `headings/assignment.py` also accepts headings
that have the same words as one of these.
"""

import re
from functools import cache, lru_cache

from astroplate.notation.patterns import late_pattern
from astroplate.tables.headings.folding import FoldedHeading, fold

_SPELLINGS = {
    "id": "source_id gaiadr3 gaiaedr3 gaiadr2 source name star object hip "
    "number designation tyc ucac4 hr no num № label",
    "x": "xwin_image x_image xpsf_image field_x xcentroid x_centroid xcenter x_pix xpix x_mm "
    "x_fit xcentroid_win x_centroid_win x_center x_peak x_init xpos slot_centroid_x "
    "base_sdsscentroid_x",
    "y": "ywin_image y_image ypsf_image field_y ycentroid y_centroid ycenter y_pix ypix y_mm "
    "y_fit ycentroid_win y_centroid_win y_center y_peak y_init ypos slot_centroid_y "
    "base_sdsscentroid_y",
    "x_error": "x_err xerr e_x sigma_x x_0_unc",
    "y_error": "y_err yerr e_y sigma_y y_0_unc",
    "xy_corr": "",
    "major_error": "errawin_image erra_image",
    "minor_error": "errbwin_image errb_image",
    "major_angle": "errthetawin_image errtheta_image",
    "flux": "flux_auto flux_best flux_win flux_iso flux_aper flux_fit kron_flux segment_flux "
    "source_sum aperture_sum aperture_sum_0 peak_value psfflux base_psfflux_instflux",
    "mag": "magnitude mag_auto mag_best mag_win mag_iso mag_aper phot_g_mean_mag gmag hpmag vmag "
    "vtmag f.mag rmag bmag jmag mag_psf mag_isocor mag_petro",
    "colour": "color bp_rp bp-rp b-v b_v",
    "sextractor_flags": "",
    "role": "",
    "kind": "",
    "time": "obstime",
    "exposure": "",
    "distance": "range",
    "distance_error": "",
    "ra": "ramdeg ra_icrs raicrs ra_deg radeg raj2000 ra_j2000 _raj2000 rarad index_ra "
    "right_ascension rab1950 ra_b1950 ra1950 ra_1950 ra_2000 ra2000 _ra.icrs",
    "dec": "demdeg de_icrs dec_icrs deicrs dec_deg dedeg dej2000 decj2000 dec_j2000 _dej2000 derad "
    "index_dec de declination deb1950 dec_b1950 de1950 dec1950 dec_1950 dec_2000 "
    "de_j2000 de_b1950 de2000 dec2000 _de.icrs",
    "ra_h": "rah",
    "ra_m": "ram",
    "ra_s": "ras",
    "dec_sign": "de- dec-",
    "dec_d": "ded decd de_d",
    "dec_m": "dem decm de_m",
    "dec_s": "des decs de_s",
    "ra_error": "ra_err e_ramdeg e_ra e_ra_icrs e_raicrs e_raj2000 e_rarad e_radeg",
    "dec_error": "dec_err e_demdeg e_dec e_de e_de_icrs e_deicrs e_dej2000 e_derad e_dedeg",
    "pmra": "pm_ra pm_ra_cosdec pmra_cosdec",
    "pmdec": "pmde pm_dec pm_de",
    "pmra_error": "pmra_err e_pmra",
    "pmdec_error": "pmdec_err e_pmde e_pmdec",
    "parallax": "plx",
    "radial_velocity": "rv rvdr2 radvel",
    "ref_epoch": "pos_epoch epoch",
    "ra_epoch": "epram epra",
    "dec_epoch": "epdem epde",
    "radesys": "",
    "equinox": "",
    "ra_dec_corr": "radecor",
    "ra_pmra_corr": "rapmracor",
    "ra_pmdec_corr": "rapmdecor",
    "dec_pmra_corr": "depmracor",
    "dec_pmdec_corr": "depmdecor",
    "pmra_pmdec_corr": "pmrapmdecor",
}


def _spelled(others: dict[str, str]) -> dict[str, tuple[str, ...]]:
    """Map each name to a tuple of the name itself and its space-separated aliases."""
    return {name: (name, *words.split()) for name, words in others.items()}


SPELLINGS = _spelled(_SPELLINGS)
_OF_IMAGES = (
    "x y x_error y_error major_error minor_error major_angle flux role kind time exposure distance "
    "distance_error xy_corr"
)
_OF_STARS = {name: words for name, words in SPELLINGS.items() if name not in _OF_IMAGES.split()}

# SExtractor's names for sky positions count only in a catalogue. In a plate's measurements they
# come from a rough WCS, and are not reference positions.
CATALOGUE_SPELLINGS = _OF_STARS | {
    "ra": (*SPELLINGS["ra"], "x_world", "alpha_j2000", "coord_ra"),
    "dec": (*SPELLINGS["dec"], "y_world", "delta_j2000", "coord_dec"),
    "ra_error": (*SPELLINGS["ra_error"], "erra_world"),
    "dec_error": (*SPELLINGS["dec_error"], "errb_world"),
    "ref_epoch": (*SPELLINGS["ref_epoch"], "obsdate"),
}

_POSITION = {name: SPELLINGS[name] for name in SPELLINGS if name in ("ra", "dec", "parallax")}
MEASURE_SPELLINGS = _POSITION | _spelled({
    "name": "pair system wds identifier object star planetid planet_id",
    "epoch": "year date tobs time mjd jd hjd bjd",
    "theta": "pa position_angle angle paobs",
    "rho": "sep separation separ sepobs",
    "theta_error": "theta_err pa_error pa_err paerr e_theta e_pa sigma_theta",
    "rho_error": "rho_err sep_error sep_err seperr e_rho e_sep sigma_rho",
    "rho_theta_corr": "seppa_corr sep_pa_corr corr_sep_pa",
    "raoff": "dra d_ra delta_ra ra_offset δra δα east",
    "decoff": "ddec d_dec dde delta_dec dec_offset δdec δδ north",
    "raoff_error": "raoff_err dra_err east_error",
    "decoff_error": "decoff_err ddec_err north_error",
    "radec_corr": "ra_dec_corr raoff_decoff_corr dra_ddec_corr east_north_corr",
    "major_error": "err_maj sigma_maj",
    "minor_error": "err_min sigma_min",
    "major_angle": "ellipse_angle ellipse_pa pa_maj",
    "dpmra": "delta_pmra",
    "dpmdec": "delta_pmdec",
    "dpmra_error": "dpmra_err",
    "dpmdec_error": "dpmdec_err",
    "rv": "drv delta_rv",
    "rv_error": "rv_err drv_error drv_err e_rv",
    "rv1": "rv_1 rv_a rva rv_primary",
    "rv2": "rv_2 rv_b rvb rv_secondary",
    "rv1_error": "rv1_err e_rv1",
    "rv2_error": "rv2_err e_rv2",
    "instrument": "inst instid inst_id instrument_id spectrograph",
    "parallax": "plx parallax_a",
    "parallax_error": "parallax_err e_plx parallax_a_error",
    "mass": "",
    "mass_error": "mass_err",
    "equinox": "",
})  # fmt: skip
ORBIT_SPELLINGS = _POSITION | _spelled({
    "name": "pair system wds",
    "period": "p",
    "a": "",
    "e": "ecc",
    "i": "inc",
    "node": "",
    "omega": "",
    "t_peri": "t0 tp t",
    "equinox": "",
    "draw": "",
})  # fmt: skip
_TIME = "utc ut datetime date jd mjd"
EPHEMERIS_SPELLINGS = _spelled({
    "time": _TIME,
    "ra": "ra_icrs ra_icrf ra_icrf_deg ra_deg raj2000",
    "dec": "dec_icrs dec_icrf dec_icrf_deg dec_deg dej2000 de",
    "distance": "delta range delta_km delta_au distance_km distance_au",
})  # fmt: skip
APPARENT_SPELLINGS = {
    name: tuple(f"{name}_{end}" for end in ("app", "app_deg", "apparent")) for name in ("ra", "dec")
}
TIMING_SPELLINGS = {"dec": SPELLINGS["dec"]} | _spelled({
    "id": "source name object",
    "azimuth": "az",
    "time": "observed " + _TIME,
    "residual": "o-c o_minus_c ds",
    "error": "sigma time_error residual_error",
    "crossing": "",
    "role": "",
})  # fmt: skip
ECHO_SPELLINGS = _spelled({
    "time": "utc_receive " + _TIME,
    "delay": "tau",
    "doppler": "",
    "delay_error": "",
    "doppler_error": "",
    "delay_residual": "",
    "doppler_residual": "",
    "rotation_doppler": "",
    "ambiguity": "",
    "frequency": "freq_mhz freq",
    "au": "au_km",
    "au_error": "",
    "n": "measurements count",
    **dict.fromkeys(("value", "sigma", "unit", "receiver", "transmitter", "bounce"), ""),
})  # fmt: skip
STATE_SPELLINGS = _spelled(
    {"jd_tdb": "jdtdb"}
    | {axis: f"{axis}_km" for axis in "xyz"}
    | {f"v{axis}": f"v{axis}_km_s" for axis in "xyz"}
)
_OF_DIRECTIONS = (
    "id ra dec ra_h ra_m ra_s dec_sign dec_d dec_m dec_s ra_error dec_error ra_dec_corr role kind"
)
STATION_SPELLINGS = {name: SPELLINGS[name] for name in _OF_DIRECTIONS.split()} | _spelled({
    "satellite": "norad norad_id norad_cat_id satno sat cospar",
    "time": "obstime " + _TIME,
    "time_error": "",
    "ref_epoch": "",
    "distance": "range distance_km",
    "distance_error": "range_error",
    "flags": "",
    **{f"{of}_geocentric{end}": "" for of in ("ra", "dec", "distance") for end in ("", "_error")},
})  # fmt: skip
EVERY_SPELLING = (
    *(SPELLINGS, CATALOGUE_SPELLINGS, MEASURE_SPELLINGS, ORBIT_SPELLINGS, EPHEMERIS_SPELLINGS),
    *(APPARENT_SPELLINGS, TIMING_SPELLINGS, ECHO_SPELLINGS, STATE_SPELLINGS, STATION_SPELLINGS),
)

# Units that a heading implies, for files that declare none.
IMPLIED_UNITS = {"rarad": "rad", "derad": "rad", "erra_world": "deg", "errb_world": "deg"}
IMPLIED_UNITS |= {f"{name}_{unit}": unit for name in ("delta", "distance") for unit in ("km", "au")}
IMPLIED_UNITS |= {"x_mm": "mm", "y_mm": "mm", "mjd": "mjd"}

OUR_NAMES = sorted({name for names in EVERY_SPELLING for name in names})
# A single letter is as likely to be a word of a title as a column name.
_KNOWN = {"x", "y"} | {
    word for names in EVERY_SPELLING for words in names.values() for word in words if len(word) > 1
}


_FRAME = late_pattern(
    r"(r\.? ?a\.?|de(?:cl?)?\.?|right.ascension|declination)\s*[(\[]"
    r"(icrs|[jb]?(?:2000|1950))(?:\.0)?[)\]]",
    re.IGNORECASE,
)
_REDUCED_DAYS = late_pattern(
    r"([bhm]?jd)(?:[ _(\[]*(utc?|tt|tdb)[)\]]?)?[ _(\[]*[-−–] ?(\d{5,7})(\.\d*)?[)\]]?"
    r"(?: ?[(\[](?:d|days?)[)\]])?",
    re.IGNORECASE,
)


def _reduced_days(heading: str) -> tuple[str, str] | None:
    """Return the name and unit of a heading such as 'HJD-2450000', or None for any other."""
    if not (found := _REDUCED_DAYS.fullmatch(heading)):
        return None
    name, scale, days, fraction = found.groups("")
    zero_jd = float(days + fraction) + 2400000.5 * (name.lower() == "mjd")
    return (name, f"JD-{zero_jd:.12g} {scale}".strip()) if 2e6 <= zero_jd < 3e6 else None


def _name_and_unit(heading: str) -> tuple[str, str]:
    if reduced := _reduced_days(heading.strip()):
        return reduced
    if found := _FRAME.match(heading := heading.strip()):
        heading = f"{found[1]}_{found[2]}{heading[found.end() :]}"
    name, bracket, unit = heading.replace("[", "(").partition("(")
    if not (bracket and unit.endswith((")", "]"))):
        return heading, ""
    unit = unit.strip(" )]")
    # ASTAP gives the range of an angle in place of its unit.
    return name.strip(), "deg" if unit in ("0..360", "-90..90") else unit


@lru_cache(4096)
def split_unit(heading: str) -> tuple[str, str]:
    """Split a heading into its lower-case name and its unit.

    'RA (deg)' and 'ra [deg]' both give ('ra', 'deg'). A frame is not a unit, so 'RA (J2000)' gives
    ('ra_j2000', ''). An offset of days is one, so 'HJD-2450000' gives ('hjd', 'JD-2450000').
    """
    name, unit = _name_and_unit(heading)
    return name.lower(), unit


@lru_cache(4096)
def folded(heading: str) -> FoldedHeading:
    """Return the words of a heading, without any unit in brackets."""
    return fold(_name_and_unit(heading)[0])


def is_known_name(heading: str) -> bool:
    """Return whether any command recognises this heading. Single letters count only for x and y."""
    return split_unit(heading)[0] in _KNOWN


def folds_to_known_name(heading: str) -> bool:
    """Return whether a heading has the same words as a heading that some command recognises."""
    if is_known_name(heading) or not heading[:1].isalpha():
        return is_known_name(heading)
    return folded(heading).in_any_order in _known_words()


@cache
def _known_words() -> set[tuple[str, ...]]:
    return {fold(word).in_any_order for word in _KNOWN}
