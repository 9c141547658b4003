"""The columns of field data, under the headings that agencies and R give them."""

from ibmcarp.formats.headings import Role
from ibmcarp.formats.units import LENGTHS, TIMES, WEIGHTS

LENGTH = Role(
    "length",
    "length total_length fork_length tl fl size len lngth tot_length tot_len total_len fork_len "
    "length_tl length_fl fish_length standard_length std_length sl len_cap length_at_capture "
    "length_class length_bin length_group length_category lcat size_class",
    LENGTHS,
)
LOWER = Role("lower", "lower shortest min_length length_min from", LENGTHS)
UPPER = Role("upper", "upper longest max_length length_max to", LENGTHS)
COUNT = Role(
    "count",
    "count n number frequency freq counts n_fish no_fish num_fish number_fish n_of_fish no_of_fish "
    "number_of_fish fish_count total_count catch n_caught no_caught num_caught number_caught "
    "count_of_fish sum_of_count num qty quantity tally individuals abundance",
)
SEX = Role("sex", "sex gender sex_code")
AGE = Role(
    "age",
    "age final_age consensus_age age_class age_group fish_age age_cap age_at_capture est_age "
    "age_est estimated_age oto_age otolith_age age_oto age_otolith spine_age scale_age",
    TIMES,
)
WEIGHT = Role(
    "weight",
    "weight mass wt w wgt wght total_weight tot_wt tw body_weight body_mass wet_weight fish_weight",
    WEIGHTS,
)
SPECIES = Role(
    "species",
    "species species_name species_code sp_name sp_code spp_code spec spec_code spp sp taxon "
    "common_name scientific_name fish_code fish_species",
)
FISH_ID = Role("fish_id", "fish_id id fish fish_no")

RELEASE_LENGTH = Role(
    "length",
    "length total_length fork_length tl fl size release_length length1 len len1 tl1 fl1 l1 lm "
    "len_mark length_mark mark_length tl_mark tag_length length_at_tagging length_at_release "
    "length_release len_rel rel_length tl_release release_tl initial_length",
    LENGTHS,
)
NEXT_LENGTH = Role(
    "next_length",
    "next_length recapture_length length2 length_after len2 tl2 fl2 l2 lr len_recap length_recap "
    "recap_length tl_recap recap_tl length_at_recapture length_recapture len_rec tl_recapture "
    "recapture_tl final_length",
    LENGTHS,
)
INTERVAL = Role(
    "interval",
    "years interval days months weeks dt delta_t delta_time time_at_large time_at_liberty "
    "years_at_large years_at_liberty days_at_large days_at_liberty months_at_large "
    "months_at_liberty days_out dal tal elapsed elapsed_time time_elapsed time_interval",
    TIMES,
)
RELEASE_DATE = Role(
    "release_date",
    "release_date date_released date_release rel_date mark_date date_marked date_mark tag_date "
    "date_tagged tagging_date date1 capture_date date release_year mark_year tag_year year1",
)
RECAPTURE_DATE = Role(
    "recapture_date",
    "recapture_date date_recaptured date_recapture recap_date date_recap rec_date date2 next_date "
    "recapture_year recap_year year2",
)
