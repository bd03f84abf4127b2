//! The one table of how engines differ.
//!
//! A trait is a named answer to one question about SQL's meaning. Other code asks for the trait, and never tests an
//! engine's name. [`NEUTRAL`] answers every question, and each engine lists only where it departs from that.
//!
//! A trait decides which steps a query compiles to, so changing an answer changes that dialect's query identities.

use super::answers::*;

/// What an engine means by the SQL on which engines differ.
pub(crate) struct Traits {
    /// Whether these are a real engine's meanings. If not, a form on which engines disagree gets a note or is refused.
    pub is_engine: bool,

    // Quotes and names.
    pub string_escapes: StringEscapes,
    pub name_quotes: NameQuotes,
    /// `"a"` is a string, and no name.
    pub double_quotes_make_strings: bool,
    /// The escape of a `LIKE` that names none: one character, or none. `None` refuses a pattern with a backslash.
    pub like_escape: Option<&'static str>,
    /// Where an alias and a column share a name, the name means the alias in every clause.
    pub aliases_hide_columns: bool,

    // Conditions, order and joins.
    /// An integer may stand for a condition, and is true unless it is 0.
    pub integers_are_conditions: bool,
    /// A NULL in the list of `IN` is left out.
    pub in_ignores_null: bool,
    /// `xor(a, b)` takes conditions, and not bits.
    pub xor_is_logical: bool,
    /// `^` is the exclusive or of bits.
    pub caret_is_xor: bool,
    /// `||` is `OR`, unless the server is set otherwise.
    pub bars_are_or: bool,
    /// A comparison gives the integer 0 or 1.
    pub conditions_are_integers: bool,
    /// `BOOLEAN` is a type of its own, and no name for a small integer.
    pub has_booleans: bool,
    /// `least` and `greatest` are NULL if any argument is.
    pub extremes_keep_null: bool,
    pub null_order: NullOrder,
    /// The usual collation takes texts for equal that differ in case, in accents, or in spaces at the end.
    pub has_loose_collation: bool,
    /// A dictionary with codes of 8 or 16 bits is an enum, which sorts by position.
    pub small_dictionaries_are_enums: bool,
    /// A left join that meets nothing gives 0 or the empty string, unless the server is set otherwise.
    pub left_join_fills_defaults: bool,
    /// `FULL` is no keyword, so `a FULL JOIN b` gives `a` an alias, and is an inner join.
    pub full_is_an_alias: bool,
    /// A subquery that uses outer columns may give no row where it meets none, even if it has no `GROUP BY`.
    pub drops_empty_correlated_totals: bool,
    /// `INTERSECT` and `EXCEPT` keep copies of a row unless `DISTINCT` follows, and releases differ on how many.
    pub set_operations_keep_copies: bool,
    /// A series from one date to another gives timestamps with a zone.
    pub series_of_dates_has_zone: bool,
    /// `ANY` and `ALL` compare with a subquery's least or greatest value, whatever its NULLs and if it has no rows.
    pub quantifiers_take_extremes: bool,
    /// An order or a limit after a set operation belongs to its last `SELECT` alone.
    pub last_select_takes_order: bool,

    // Exact numbers.
    /// `/` on two integers drops the fraction.
    pub integer_division: bool,
    /// `divide(a, b)` on two integers drops the fraction.
    pub divide_function_truncates: bool,
    pub decimal_quotient: DecimalQuotient,
    /// A decimal column of scale 0 is no integer, so its quotients keep their fraction.
    pub whole_decimals_keep_fraction: bool,
    /// `round`, `sign`, `extract` and sums of large integers give the type `numeric`, whose quotients have a fraction.
    pub has_numeric_results: bool,
    pub float_literals: FloatLiterals,
    /// A literal has the narrowest type that holds it. Arithmetic widens its operands up to 64 bits, and then wraps.
    pub widens_and_wraps: bool,
    pub bit_width: BitWidth,
    /// A shift to the right by all the bits of its type gives 0, even for a negative number.
    pub long_shifts_give_zero: bool,
    /// A decimal that would need over 38 digits is rounded, to six after the point at the least.
    pub rounds_long_decimals: bool,
    /// Arithmetic keeps a decimal's scale, and gives it at most 18 digits if neither side has more, or else 38. A sum has
    /// 38. A choice between two decimals that would need more is rounded.
    pub caps_precisions: bool,
    /// Each decimal has a scale of its own, and not that of its column.
    pub values_have_scales: bool,
    pub rounded_scale: RoundedScale,
    /// `%` on decimals of different scales leaves their points out.
    pub remainder_ignores_scales: bool,
    /// `sign` gives a float, but for a decimal where the engine has `numeric` results.
    pub sign_is_float: bool,

    // Floats.
    pub single_arithmetic: SingleArithmetic,
    /// The same for the branches of `CASE`, `coalesce` and their like.
    pub single_choice: SingleArithmetic,
    /// A choice between a decimal and a float may keep each row's own type.
    pub choices_may_keep_types: bool,
    /// Rounding a float of 32 bits, or changing its sign, gives a double.
    pub functions_widen_singles: bool,
    /// A float of 32 bits is written in six digits, which may not name it.
    pub shortens_singles: bool,
    /// A rounded float keeps its number of digits after the point, and so does what is computed from it. When it is
    /// grouped by, it is kept in 17 digits before the point.
    pub limits_rounded_floats: bool,
    /// 0 and -0 are two groups.
    pub groups_zeros_apart: bool,
    pub float_half: FloatHalf,
    /// To round a float of 32 bits to some digits, it is scaled in 32 bits too.
    pub scales_singles_as_singles: bool,
    /// `floor` and `ceil` of a float give an integer of 64 bits, or a decimal if digits are asked for.
    pub floors_floats_to_integers: bool,
    /// NaN is neither less than, equal to, nor greater than anything. Otherwise it is the greatest.
    pub nan_is_unordered: bool,
    /// `isnan(NULL)` is false, and not NULL.
    pub isnan_of_null_is_false: bool,
    /// A float divided by zero is infinite or NaN, and not NULL.
    pub divides_floats_by_zero: bool,
    /// `log(x)` is to the base e, and not 10.
    pub log_is_natural: bool,
    pub log_to_base: LogToBase,
    /// A logarithm of a number that is not positive is NULL.
    pub invalid_log_is_null: bool,
    /// A root or a logarithm below zero is an error, and not NaN.
    pub invalid_root_is_error: bool,
    /// A root below zero is NULL.
    pub invalid_root_is_null: bool,

    // Casts.
    /// `FLOAT` has 64 bits, and not 32.
    pub bare_float_is_double: bool,
    /// The scale of `DECIMAL` without brackets. `None` keeps every digit.
    pub bare_decimal_scale: Option<u8>,
    pub bare_decimal_precision: Option<u8>,
    /// A cast to an integer drops the fraction, and does not round.
    pub cast_to_integer_cuts: bool,
    /// A cast to a decimal drops the further digits, and does not round.
    pub cast_to_decimal_cuts: bool,
    /// A cast to a decimal of scale 0 rounds as one to any other decimal does, whatever a cast to an integer does.
    pub rounds_to_whole_decimals: bool,
    /// A cast between an integer and a time counts seconds since 1970.
    pub casts_times_as_seconds: bool,
    pub text_reading: TextReading,
    pub cast_overflow: CastOverflow,
    /// The number in a name such as `Int8` counts bits, and not bytes.
    pub integer_names_count_bits: bool,
    /// A cast gives the nearest value of a decimal type that cannot hold the number, and reads the start of any text.
    pub casts_never_fail: bool,
    pub float_to_decimal: FloatToDecimal,
    /// A decimal becomes the nearest float. Otherwise its digits become a float, which is divided by a power of ten.
    pub converts_decimals_exactly: bool,
    /// A cast to a text with a length cuts the rest off.
    pub cast_cuts_text: bool,
    /// A cast to `CHAR` fills the text up with spaces, to a length of 1 if none is given.
    pub cast_pads_char: bool,
    pub time_precision: TimePrecision,
    /// A type of times has a fixed number of digits of a second, which is 0 unless it is given. Its text has them all.
    pub times_have_fixed_digits: bool,
    /// An instant's text ends in `+00`.
    pub spells_offsets: bool,
    /// A decimal's text has no zeros at its end.
    pub trims_decimals: bool,
    /// The text of a decimal whose type has no digit before the point begins with the point.
    pub omits_leading_zero: bool,
    /// A float's text is cut to the usual width of its type, when it is grouped by.
    pub cuts_float_texts: bool,
    /// With `None`, a float is spelt as `export` writes it.
    pub float_spelling: Option<FloatSpelling>,

    // Text.
    /// Lengths and positions count bytes, unless the function's name ends in `UTF8`.
    pub counts_bytes: bool,
    /// `length` and `ascii` go by bytes, though other functions do not.
    pub measures_bytes: bool,
    /// A function of text takes any value but a float, and casts it.
    pub casts_arguments_to_text: bool,
    pub recasing: Recasing,
    /// Of `upper` and `lower` within each other, the inner may be left out.
    pub skips_inner_recasing: bool,
    pub substring_from_zero: SubstringFromZero,
    /// A substring's negative start counts from the end.
    pub substring_starts_from_end: bool,
    /// A substring that would start before the text is empty.
    pub substring_before_start_is_empty: bool,
    pub substring_negative_count: NegativeCount,
    /// `left` and `right` give nothing for a negative count. Otherwise they leave out that many characters.
    pub negative_left_is_empty: bool,
    /// The functions that trim take the characters before the text.
    pub trim_takes_characters_first: bool,
    /// `TRIM` takes off a whole text as often as it is there, and not any of its characters.
    pub trims_whole_texts: bool,
    /// `position(a, b)` looks for `a` in `b`.
    pub position_takes_needle_first: bool,
    /// `instr` takes capitals and small letters for the same.
    pub instr_ignores_case: bool,
    /// `concat` leaves NULLs out. Otherwise one makes the result NULL.
    pub concat_skips_nulls: bool,
    /// `concat_ws` leaves NULLs out. Otherwise one makes the result NULL.
    pub concat_ws_skips_nulls: bool,
    /// `split_part` with an empty separator has one piece. Otherwise each character is a piece.
    pub empty_separator_splits_nothing: bool,
    /// `list[0]` is the first element.
    pub lists_start_at_zero: bool,

    // Regular expressions.
    /// The separator of `split` is a regular expression.
    pub split_takes_pattern: bool,
    /// A piece past the end of a text that a pattern splits is empty, and not NULL.
    pub missing_piece_is_empty: bool,
    /// What comes before a group's number in a replacement.
    pub group_mark: char,
    /// `regexp_replace` replaces every match, and not only the first.
    pub regexp_replace_replaces_all: bool,
    /// `regexp_extract` gives the first group, and not the whole match.
    pub regexp_extract_takes_group: bool,
    /// `.` matches a line break.
    pub dot_matches_newline: bool,
    /// `$` also matches before a line break at the end, and more characters than `\n` are line breaks.
    pub ends_before_line_break: bool,
    /// An empty match may begin where another match ends.
    pub empty_match_may_follow: bool,
    /// The dialect's servers have different libraries for patterns, which differ on empty matches and on groups.
    pub has_several_pattern_libraries: bool,

    // Addresses.
    /// No address is strictly within a single one, and none is within a network of the other family.
    pub has_strict_networks: bool,

    // Dates and times.
    /// `week` counts from the year's first Sunday, and not as ISO 8601 does.
    pub weeks_start_on_sunday: bool,
    /// So does the part `week` of `extract`.
    pub extracts_weeks_from_sunday: bool,
    /// The part `microsecond` counts from the second, and not from the minute.
    pub microsecond_is_of_second: bool,
    /// The usual types of dates and times begin in 1970 and end in the 22nd century. A value outside is changed.
    pub has_narrow_times: bool,
    /// The function `dayofweek` goes from 1 for Monday.
    pub dayofweek_is_iso: bool,
    /// The part `dow` goes from 1 for Sunday, and `weekday` from 0 for Monday. Otherwise both go from 0 for Sunday.
    pub dow_starts_at_one: bool,
    /// The part `epoch` is in whole seconds.
    pub epoch_is_whole: bool,
    /// The part `epoch` of an instant is a sum of two doubles: its whole milliseconds, and the rest.
    pub adds_epoch_in_parts: bool,
    /// `to_timestamp` takes its number as a double, and computes in doubles from this second since 1970.
    pub float_epoch_origin: Option<u32>,
    /// `epoch_ms` rounds to the nearest millisecond.
    pub rounds_epoch_milliseconds: bool,
    /// The part `second` has a fraction.
    pub second_has_fraction: bool,
    pub millisecond: Millisecond,
    /// An integer added to a time is seconds, and so is the difference of two times.
    pub adds_seconds_to_times: bool,
    /// `+` and `-` take a date for the number that its digits spell.
    pub dates_are_numerals: bool,
    /// A date with an interval added is a timestamp.
    pub intervals_make_timestamps: bool,
    /// `date_trunc` takes a date for an instant, and not for a time without a zone.
    pub truncates_dates_as_instants: bool,
    pub date_diff: DateDiff,
    /// A time keeps its zone through arithmetic and `date_trunc`.
    pub times_keep_zones: bool,
    /// A zone such as `+02:00` lies west of Greenwich, as in POSIX.
    pub offsets_count_westwards: bool,
    pub ambiguous_time: AmbiguousTime,
    pub time_patterns: TimePatterns,
    /// A year of two digits is always after 1999.
    pub short_years_follow_2000: bool,
    /// `dayname` and `monthname` give three letters.
    pub abbreviates_day_names: bool,
    /// A pattern's offset is written `Z` for UTC.
    pub writes_utc_as_z: bool,
    /// `from_unixtime` without a pattern gives text, and no time.
    pub from_unixtime_gives_text: bool,

    // Aggregates.
    /// `SUM` adds floats of 32 bits as such, and not as doubles.
    pub sums_singles_as_singles: bool,
    /// The mean of decimals is rounded to four more digits than they have.
    pub rounds_decimal_means: bool,
    /// `stddev` and `variance` are those of the population, and not of a sample.
    pub bare_variance_is_of_population: bool,
    /// A sum of integers has 64 bits, and wraps.
    pub sums_wrap: bool,
    /// The variance of one value, or a correlation without any variance, may be NaN and not NULL.
    pub undefined_statistics_may_be_nan: bool,
    /// `count_if` is NULL for a group whose conditions are all NULL.
    pub count_if_of_nothing_is_null: bool,
    /// `max_by` and `min_by` may choose a row whose value is NULL. Otherwise they leave such rows out.
    pub max_by_takes_null: bool,
    /// The default of `lag` or `lead` is cast to the type of the value. Otherwise the wider of the two types is taken.
    pub default_takes_type_of_value: bool,
    /// `first_value` and `last_value` ignore NULLs unless they are told to respect them.
    pub first_value_skips_nulls: bool,
    /// `percent_rank` and `cume_dist` may be rounded to ten digits after the point, as may what is computed from them.
    pub rounds_relative_ranks: bool,
    /// A variance is the difference of two large sums of floats, and loses digits accordingly.
    pub variance_subtracts_floats: bool,
    /// `quantile` gives a value between two rows.
    pub quantile_interpolates: bool,
    /// A quantile comes from a sample, unless its name says that it is exact.
    pub quantiles_are_approximate: bool,
    /// `percentile_disc` computes its rank in floats.
    pub ranks_in_floats: bool,
    /// A quantile of decimals is computed in doubles, and cut to their scale.
    pub cuts_decimal_quantiles: bool,
    /// An aggregate of no rows is 0 or empty, unless its column can be NULL.
    pub empty_aggregates_are_zero: bool,
    /// A key that a grouping set leaves out may be 0 or empty, and not NULL.
    pub absent_keys_are_zero: bool,
    /// Grouping sets give their grand total even if there are no rows.
    pub grouping_sets_total_no_rows: bool,
    /// They do so where `GROUPING SETS` lists them, if not for `ROLLUP` and `CUBE`.
    pub listed_sets_total_no_rows: bool,

    // The SQL that a server is sent.
    /// `FINAL` after a table is a keyword, and no alias.
    pub has_final_keyword: bool,
    /// Every release takes `GROUP BY 1`.
    pub groups_by_position: bool,
    /// The name of the type of 64-bit integers in a `CAST`.
    pub long_name: &'static str,
    /// A literal does not take the type of the column that it meets, so it must spell out its own.
    pub needs_typed_literals: bool,
    /// A literal time may name its offset from UTC. Otherwise it is in the zone of the session.
    pub literal_times_have_offsets: bool,
    /// A literal time that is compared with a date loses its time of day.
    pub dates_cut_literal_times: bool,
}

pub(super) const NEUTRAL: Traits = Traits {
    is_engine: false,
    string_escapes: StringEscapes::None,
    name_quotes: NameQuotes::Double,
    double_quotes_make_strings: false,
    like_escape: None,
    aliases_hide_columns: false,
    integers_are_conditions: false,
    in_ignores_null: false,
    xor_is_logical: false,
    caret_is_xor: false,
    bars_are_or: false,
    conditions_are_integers: false,
    has_booleans: true,
    extremes_keep_null: false,
    null_order: NullOrder::Last,
    has_loose_collation: false,
    small_dictionaries_are_enums: false,
    left_join_fills_defaults: false,
    full_is_an_alias: false,
    drops_empty_correlated_totals: false,
    set_operations_keep_copies: false,
    series_of_dates_has_zone: false,
    quantifiers_take_extremes: false,
    last_select_takes_order: false,
    integer_division: true,
    divide_function_truncates: false,
    decimal_quotient: DecimalQuotient::Full,
    whole_decimals_keep_fraction: false,
    has_numeric_results: false,
    float_literals: FloatLiterals::None,
    widens_and_wraps: false,
    bit_width: BitWidth::Unbounded,
    long_shifts_give_zero: false,
    rounds_long_decimals: false,
    caps_precisions: false,
    values_have_scales: false,
    rounded_scale: RoundedScale::AtMostDigits,
    remainder_ignores_scales: false,
    sign_is_float: false,
    single_arithmetic: SingleArithmetic::Always,
    single_choice: SingleArithmetic::Always,
    choices_may_keep_types: false,
    functions_widen_singles: false,
    shortens_singles: false,
    limits_rounded_floats: false,
    groups_zeros_apart: false,
    float_half: FloatHalf::AwayFromZero,
    scales_singles_as_singles: false,
    floors_floats_to_integers: false,
    nan_is_unordered: false,
    isnan_of_null_is_false: false,
    divides_floats_by_zero: false,
    log_is_natural: false,
    log_to_base: LogToBase::Exact,
    invalid_log_is_null: false,
    invalid_root_is_error: false,
    invalid_root_is_null: false,
    bare_float_is_double: false,
    bare_decimal_scale: None,
    bare_decimal_precision: None,
    cast_to_integer_cuts: false,
    cast_to_decimal_cuts: false,
    rounds_to_whole_decimals: false,
    casts_times_as_seconds: false,
    text_reading: TextReading::AsInFiles,
    cast_overflow: CastOverflow::Fails,
    integer_names_count_bits: false,
    casts_never_fail: false,
    float_to_decimal: FloatToDecimal::Spelt,
    converts_decimals_exactly: false,
    cast_cuts_text: false,
    cast_pads_char: false,
    time_precision: TimePrecision::Ignored,
    times_have_fixed_digits: false,
    spells_offsets: false,
    trims_decimals: false,
    omits_leading_zero: false,
    cuts_float_texts: false,
    float_spelling: None,
    counts_bytes: false,
    measures_bytes: false,
    casts_arguments_to_text: false,
    recasing: Recasing::OneForOne,
    skips_inner_recasing: false,
    substring_from_zero: SubstringFromZero::BeforeFirst,
    substring_starts_from_end: true,
    substring_before_start_is_empty: false,
    substring_negative_count: NegativeCount::Backwards,
    negative_left_is_empty: false,
    trim_takes_characters_first: false,
    trims_whole_texts: false,
    position_takes_needle_first: false,
    instr_ignores_case: false,
    concat_skips_nulls: true,
    concat_ws_skips_nulls: true,
    empty_separator_splits_nothing: false,
    lists_start_at_zero: false,
    split_takes_pattern: false,
    missing_piece_is_empty: false,
    group_mark: '\\',
    regexp_replace_replaces_all: false,
    regexp_extract_takes_group: false,
    dot_matches_newline: false,
    ends_before_line_break: false,
    empty_match_may_follow: false,
    has_several_pattern_libraries: false,
    has_strict_networks: false,
    weeks_start_on_sunday: false,
    extracts_weeks_from_sunday: false,
    microsecond_is_of_second: false,
    has_narrow_times: false,
    dayofweek_is_iso: false,
    dow_starts_at_one: false,
    epoch_is_whole: false,
    adds_epoch_in_parts: false,
    float_epoch_origin: None,
    rounds_epoch_milliseconds: false,
    second_has_fraction: false,
    millisecond: Millisecond::OfMinute,
    adds_seconds_to_times: false,
    dates_are_numerals: false,
    intervals_make_timestamps: false,
    truncates_dates_as_instants: false,
    date_diff: DateDiff::StartsButWholeWeeks,
    times_keep_zones: false,
    offsets_count_westwards: false,
    ambiguous_time: AmbiguousTime::Later,
    time_patterns: TimePatterns::Guessed,
    short_years_follow_2000: false,
    abbreviates_day_names: false,
    writes_utc_as_z: false,
    from_unixtime_gives_text: false,
    sums_singles_as_singles: true,
    rounds_decimal_means: false,
    bare_variance_is_of_population: false,
    sums_wrap: false,
    undefined_statistics_may_be_nan: false,
    count_if_of_nothing_is_null: false,
    max_by_takes_null: false,
    default_takes_type_of_value: false,
    first_value_skips_nulls: false,
    rounds_relative_ranks: false,
    variance_subtracts_floats: false,
    quantile_interpolates: false,
    quantiles_are_approximate: false,
    ranks_in_floats: false,
    cuts_decimal_quantiles: false,
    empty_aggregates_are_zero: false,
    absent_keys_are_zero: false,
    grouping_sets_total_no_rows: true,
    listed_sets_total_no_rows: false,
    has_final_keyword: false,
    groups_by_position: true,
    long_name: "BIGINT",
    needs_typed_literals: false,
    literal_times_have_offsets: true,
    dates_cut_literal_times: false,
};

pub(super) const DUCKDB: Traits = Traits {
    is_engine: true,
    default_takes_type_of_value: true,
    like_escape: Some(""),
    integers_are_conditions: true,
    small_dictionaries_are_enums: true,
    integer_division: false,
    divide_function_truncates: true,
    decimal_quotient: DecimalQuotient::OfDoubles,
    divides_floats_by_zero: true,
    log_to_base: LogToBase::QuotientOfDecimalLogs,
    invalid_root_is_error: true,
    bare_decimal_scale: Some(3),
    bare_decimal_precision: Some(18),
    rounds_to_whole_decimals: true,
    recasing: Recasing::WithCapitalSharpS,
    sums_singles_as_singles: false,
    cuts_decimal_quantiles: true,
    float_literals: FloatLiterals::WithExponent,
    float_to_decimal: FloatToDecimal::Scaled,
    time_precision: TimePrecision::RoundedToThousands,
    spells_offsets: true,
    omits_leading_zero: true,
    caps_precisions: true,
    long_shifts_give_zero: true,
    float_spelling: Some(FloatSpelling {
        name: "duckdb",
        least_plain: -4,
        plain_ends: [16, 16],
        has_point: true,
        exponent: Exponent::Signed,
        nan: "nan",
        infinity: "inf",
    }),
    intervals_make_timestamps: true,
    count_if_of_nothing_is_null: true,
    adds_epoch_in_parts: true,
    float_epoch_origin: Some(0),
    float_half: FloatHalf::AwayIfReached,
    rounds_epoch_milliseconds: true,
    text_reading: TextReading::WithUnderscores,
    undefined_statistics_may_be_nan: true,
    ..NEUTRAL
};

pub(super) const POSTGRES: Traits = Traits {
    is_engine: true,
    series_of_dates_has_zone: true,
    like_escape: Some("\\"),
    null_order: NullOrder::Greatest,
    decimal_quotient: DecimalQuotient::Significant,
    whole_decimals_keep_fraction: true,
    has_numeric_results: true,
    single_arithmetic: SingleArithmetic::AmongSingles,
    float_half: FloatHalf::ToEvenIfWhole,
    invalid_root_is_error: true,
    bare_float_is_double: true,
    rounds_to_whole_decimals: true,
    recasing: Recasing::ByLocale,
    substring_starts_from_end: false,
    substring_negative_count: NegativeCount::Empty,
    empty_separator_splits_nothing: true,
    dot_matches_newline: true,
    empty_match_may_follow: true,
    has_strict_networks: true,
    second_has_fraction: true,
    millisecond: Millisecond::FractionalOfMinute,
    offsets_count_westwards: true,
    time_patterns: TimePatterns::Templates,
    ranks_in_floats: true,
    dates_cut_literal_times: true,
    bit_width: BitWidth::OfLeft,
    values_have_scales: true,
    rounded_scale: RoundedScale::Digits,
    sign_is_float: true,
    float_to_decimal: FloatToDecimal::SureDigits,
    converts_decimals_exactly: true,
    cast_cuts_text: true,
    cast_pads_char: true,
    time_precision: TimePrecision::Rounded,
    spells_offsets: true,
    float_spelling: Some(FloatSpelling {
        name: "postgres",
        least_plain: -4,
        plain_ends: [15, 6],
        has_point: false,
        exponent: Exponent::Signed,
        nan: "NaN",
        infinity: "Infinity",
    }),
    intervals_make_timestamps: true,
    truncates_dates_as_instants: true,
    float_epoch_origin: Some(946_684_800),
    ..NEUTRAL
};

pub(super) const CLICKHOUSE: Traits = Traits {
    is_engine: true,
    default_takes_type_of_value: true,
    first_value_skips_nulls: true,
    quantifiers_take_extremes: true,
    last_select_takes_order: true,
    string_escapes: StringEscapes::KeepUnknown,
    name_quotes: NameQuotes::EscapedBackticks,
    like_escape: Some("\\"),
    aliases_hide_columns: true,
    integers_are_conditions: true,
    in_ignores_null: true,
    xor_is_logical: true,
    left_join_fills_defaults: true,
    set_operations_keep_copies: true,
    integer_division: false,
    decimal_quotient: DecimalQuotient::Cut,
    single_arithmetic: SingleArithmetic::Never,
    float_half: FloatHalf::ToEven,
    nan_is_unordered: true,
    divides_floats_by_zero: true,
    log_is_natural: true,
    log_to_base: LogToBase::QuotientOfNaturalLogs,
    bare_decimal_scale: Some(0),
    bare_decimal_precision: Some(10),
    cast_to_integer_cuts: true,
    cast_to_decimal_cuts: true,
    casts_times_as_seconds: true,
    text_reading: TextReading::OnlyDigits,
    counts_bytes: true,
    recasing: Recasing::Full,
    substring_from_zero: SubstringFromZero::Empty,
    substring_negative_count: NegativeCount::LeavesEnd,
    instr_ignores_case: true,
    concat_skips_nulls: false,
    concat_ws_skips_nulls: false,
    missing_piece_is_empty: true,
    regexp_replace_replaces_all: true,
    regexp_extract_takes_group: true,
    dot_matches_newline: true,
    weeks_start_on_sunday: true,
    dayofweek_is_iso: true,
    epoch_is_whole: true,
    millisecond: Millisecond::OfSecond,
    adds_seconds_to_times: true,
    date_diff: DateDiff::Starts,
    times_keep_zones: true,
    ambiguous_time: AmbiguousTime::Earlier,
    sums_singles_as_singles: false,
    variance_subtracts_floats: true,
    quantile_interpolates: true,
    quantiles_are_approximate: true,
    cuts_decimal_quantiles: true,
    empty_aggregates_are_zero: true,
    absent_keys_are_zero: true,
    grouping_sets_total_no_rows: false,
    listed_sets_total_no_rows: true,
    has_final_keyword: true,
    groups_by_position: false,
    needs_typed_literals: true,
    conditions_are_integers: true,
    float_literals: FloatLiterals::WithPointOrExponent,
    widens_and_wraps: true,
    bit_width: BitWidth::OfOperands,
    rounded_scale: RoundedScale::Unchanged,
    single_choice: SingleArithmetic::BesideShortIntegers,
    choices_may_keep_types: true,
    scales_singles_as_singles: true,
    groups_zeros_apart: true,
    cast_overflow: CastOverflow::Wraps,
    integer_names_count_bits: true,
    float_to_decimal: FloatToDecimal::Scaled,
    time_precision: TimePrecision::Cut,
    times_have_fixed_digits: true,
    trims_decimals: true,
    float_spelling: Some(FloatSpelling {
        name: "clickhouse",
        least_plain: -6,
        plain_ends: [21, 21],
        has_point: false,
        exponent: Exponent::Short,
        nan: "nan",
        infinity: "inf",
    }),
    sums_wrap: true,
    remainder_ignores_scales: true,
    drops_empty_correlated_totals: true,
    microsecond_is_of_second: true,
    has_narrow_times: true,
    undefined_statistics_may_be_nan: true,
    ..NEUTRAL
};

pub(super) const SPARK: Traits = Traits {
    is_engine: true,
    default_takes_type_of_value: true,
    max_by_takes_null: true,
    string_escapes: StringEscapes::WithCodes,
    name_quotes: NameQuotes::Backticks,
    double_quotes_make_strings: true,
    like_escape: Some("\\"),
    caret_is_xor: true,
    null_order: NullOrder::Least,
    integer_division: false,
    decimal_quotient: DecimalQuotient::Rounded,
    whole_decimals_keep_fraction: true,
    single_arithmetic: SingleArithmetic::AmongSingles,
    float_half: FloatHalf::AwayAsSpelt,
    floors_floats_to_integers: true,
    isnan_of_null_is_false: true,
    log_is_natural: true,
    log_to_base: LogToBase::QuotientOfNaturalLogs,
    invalid_log_is_null: true,
    bare_decimal_scale: Some(0),
    bare_decimal_precision: Some(10),
    cast_to_integer_cuts: true,
    rounds_to_whole_decimals: true,
    casts_times_as_seconds: true,
    casts_arguments_to_text: true,
    recasing: Recasing::Full,
    substring_from_zero: SubstringFromZero::AtFirst,
    substring_negative_count: NegativeCount::Empty,
    skips_inner_recasing: true,
    negative_left_is_empty: true,
    trim_takes_characters_first: true,
    position_takes_needle_first: true,
    concat_skips_nulls: false,
    empty_separator_splits_nothing: true,
    lists_start_at_zero: true,
    split_takes_pattern: true,
    group_mark: '$',
    regexp_replace_replaces_all: true,
    regexp_extract_takes_group: true,
    dow_starts_at_one: true,
    second_has_fraction: true,
    date_diff: DateDiff::WholeUnits,
    ambiguous_time: AmbiguousTime::EarlierIfTwice,
    time_patterns: TimePatterns::Java,
    abbreviates_day_names: true,
    writes_utc_as_z: true,
    from_unixtime_gives_text: true,
    sums_singles_as_singles: false,
    rounds_decimal_means: true,
    grouping_sets_total_no_rows: false,
    float_literals: FloatLiterals::WithExponent,
    bit_width: BitWidth::OfLeftAsInt,
    rounds_long_decimals: true,
    sign_is_float: true,
    single_choice: SingleArithmetic::AmongSingles,
    cast_overflow: CastOverflow::FailsOrWraps,
    converts_decimals_exactly: true,
    float_spelling: Some(FloatSpelling {
        name: "spark",
        least_plain: -3,
        plain_ends: [7, 7],
        has_point: true,
        exponent: Exponent::Java,
        nan: "NaN",
        infinity: "Infinity",
    }),
    ends_before_line_break: true,
    empty_match_may_follow: true,
    short_years_follow_2000: true,
    text_reading: TextReading::WithPartialDates,
    ..NEUTRAL
};

pub(super) const MYSQL: Traits = Traits {
    is_engine: true,
    string_escapes: StringEscapes::DropUnknown,
    name_quotes: NameQuotes::Backticks,
    double_quotes_make_strings: true,
    like_escape: Some("\\"),
    integers_are_conditions: true,
    caret_is_xor: true,
    null_order: NullOrder::Least,
    integer_division: false,
    decimal_quotient: DecimalQuotient::FourMoreDigits,
    whole_decimals_keep_fraction: true,
    single_arithmetic: SingleArithmetic::Never,
    float_half: FloatHalf::ToEven,
    log_is_natural: true,
    log_to_base: LogToBase::QuotientOfNaturalLogs,
    invalid_log_is_null: true,
    bare_decimal_scale: Some(0),
    bare_decimal_precision: Some(10),
    rounds_to_whole_decimals: true,
    casts_arguments_to_text: true,
    substring_from_zero: SubstringFromZero::Empty,
    substring_negative_count: NegativeCount::Empty,
    negative_left_is_empty: true,
    concat_skips_nulls: false,
    regexp_replace_replaces_all: true,
    weeks_start_on_sunday: true,
    dow_starts_at_one: true,
    date_diff: DateDiff::WholeUnits,
    time_patterns: TimePatterns::MySql,
    sums_singles_as_singles: false,
    grouping_sets_total_no_rows: false,
    bars_are_or: true,
    has_booleans: false,
    conditions_are_integers: true,
    extremes_keep_null: true,
    has_loose_collation: true,
    float_literals: FloatLiterals::WithExponent,
    bit_width: BitWidth::Unsigned,
    rounded_scale: RoundedScale::Digits,
    single_choice: SingleArithmetic::BesideShortIntegers,
    shortens_singles: true,
    invalid_root_is_null: true,
    cast_overflow: CastOverflow::Wraps,
    casts_never_fail: true,
    converts_decimals_exactly: true,
    cast_cuts_text: true,
    time_precision: TimePrecision::CutOrRounded,
    times_have_fixed_digits: true,
    float_spelling: Some(FloatSpelling {
        name: "mysql",
        least_plain: -15,
        plain_ends: [15, 15],
        has_point: false,
        exponent: Exponent::Short,
        nan: "nan",
        infinity: "inf",
    }),
    measures_bytes: true,
    substring_before_start_is_empty: true,
    trims_whole_texts: true,
    has_several_pattern_libraries: true,
    ends_before_line_break: true,
    dates_are_numerals: true,
    bare_variance_is_of_population: true,
    long_name: "SIGNED",
    literal_times_have_offsets: false,
    limits_rounded_floats: true,
    cuts_float_texts: true,
    functions_widen_singles: true,
    full_is_an_alias: true,
    extracts_weeks_from_sunday: true,
    microsecond_is_of_second: true,
    rounds_relative_ranks: true,
    ..NEUTRAL
};
