//! The one table of how engines differ.
//!
//! A trait is a named answer to one question about SQL's meaning. Other code asks for the trait, and never tests an
//! engine's name. [`NEUTRAL`] answers every question, and each engine lists only where it departs from that.
//!
//! A trait decides which steps a query compiles to, so changing an answer changes that dialect's query identities.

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
    pub null_order: NullOrder,
    /// A dictionary with codes of 8 or 16 bits is an enum, which sorts by position.
    pub small_dictionaries_are_enums: bool,
    /// A left join that meets nothing gives 0 or the empty string, unless the server is set otherwise.
    pub left_join_fills_defaults: bool,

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

    // Floats.
    pub single_arithmetic: SingleArithmetic,
    pub float_half: FloatHalf,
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
    /// Logarithms come from a library whose last digit may differ from ours.
    pub has_own_logarithms: bool,

    // Casts.
    /// `FLOAT` has 64 bits, and not 32.
    pub bare_float_is_double: bool,
    /// The scale of `DECIMAL` without brackets. `None` keeps every digit.
    pub bare_decimal_scale: Option<u8>,
    /// A cast to an integer drops the fraction, and does not round.
    pub cast_to_integer_cuts: bool,
    /// A cast to a decimal drops the further digits, and does not round.
    pub cast_to_decimal_cuts: bool,
    /// A cast to a decimal of scale 0 rounds as one to any other decimal does, whatever a cast to an integer does.
    pub rounds_to_whole_decimals: bool,
    /// A cast between an integer and a time counts seconds since 1970.
    pub casts_times_as_seconds: bool,
    /// A cast that may fail reads an integer only from a sign and digits.
    pub try_cast_takes_only_digits: bool,

    // Text.
    /// Lengths and positions count bytes, unless the function's name ends in `UTF8`.
    pub counts_bytes: bool,
    /// A function of text takes any value but a float, and casts it.
    pub casts_arguments_to_text: bool,
    /// A change of case may turn one letter into several, as ß into SS.
    pub recases_fully: bool,
    pub substring_from_zero: SubstringFromZero,
    /// A substring's negative start counts from the end.
    pub substring_starts_from_end: bool,
    pub substring_negative_count: NegativeCount,
    /// `left` and `right` give nothing for a negative count. Otherwise they leave out that many characters.
    pub negative_left_is_empty: bool,
    /// The functions that trim take the characters before the text.
    pub trim_takes_characters_first: bool,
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

    // Addresses.
    /// No address is strictly within a single one, and none is within a network of the other family.
    pub has_strict_networks: bool,

    // Dates and times.
    /// `week` counts from the year's first Sunday, and not as ISO 8601 does.
    pub weeks_start_on_sunday: bool,
    /// The function `dayofweek` goes from 1 for Monday.
    pub dayofweek_is_iso: bool,
    /// The part `dow` goes from 1 for Sunday, and `weekday` from 0 for Monday. Otherwise both go from 0 for Sunday.
    pub dow_starts_at_one: bool,
    /// The part `epoch` is in whole seconds.
    pub epoch_is_whole: bool,
    /// The part `second` has a fraction.
    pub second_has_fraction: bool,
    pub millisecond: Millisecond,
    /// An integer added to a time is seconds, and so is the difference of two times.
    pub adds_seconds_to_times: bool,
    pub date_diff: DateDiff,
    /// A time keeps its zone through arithmetic and `date_trunc`.
    pub times_keep_zones: bool,
    /// A zone such as `+02:00` lies west of Greenwich, as in POSIX.
    pub offsets_count_westwards: bool,
    pub ambiguous_time: AmbiguousTime,
    pub time_patterns: TimePatterns,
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

    // The SQL that a server is sent.
    /// `FINAL` after a table is a keyword, and no alias.
    pub has_final_keyword: bool,
    /// Every release takes `GROUP BY 1`.
    pub groups_by_position: bool,
    /// A literal does not take the type of the column that it meets, so it must spell out its own.
    pub needs_typed_literals: bool,
    /// A literal time that is compared with a date loses its time of day.
    pub dates_cut_literal_times: bool,
}

/// What a backslash means in a string.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum StringEscapes {
    /// It stands for itself.
    None,
    /// It begins an escape, and stays if the escape is unknown.
    KeepUnknown,
    /// It begins an escape, which may be a character's code such as `\u00e9`. It is dropped if the escape is unknown.
    WithCodes,
}

/// How a name is quoted for a server.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum NameQuotes {
    /// Between double quotes, with those inside doubled.
    Double,
    /// Between backticks, with those inside doubled.
    Backticks,
    /// Between backticks, with backslash escapes.
    EscapedBackticks,
}

/// Where NULL sorts if the query does not say.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum NullOrder {
    /// At the end, in either direction.
    Last,
    Greatest,
    Least,
}

/// What `/` gives for decimals.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum DecimalQuotient {
    /// All the digits that a double holds.
    Full,
    /// The quotient of the two sides, each rounded to a double first.
    OfDoubles,
    /// A decimal that is rounded, to six digits or more.
    Rounded,
    /// A decimal that is cut to the scale of the dividend.
    Cut,
}

/// When arithmetic on a float of 32 bits stays in 32 bits. Beside a double it never does.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum SingleArithmetic {
    /// Beside another such float, or an exact number.
    Always,
    AmongSingles,
    Never,
}

/// How `round` treats a float that ends in a half.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum FloatHalf {
    AwayFromZero,
    /// Away from zero, judged by the shortest spelling, so that 1.005 goes up.
    AwayAsSpelt,
    ToEven,
    /// To the even number, but away from zero if digits are asked for, since the float is then a decimal.
    ToEvenIfWhole,
}

/// How `log(base, x)` is computed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum LogToBase {
    /// In decimals, so that a power of the base gives a whole number.
    Exact,
    QuotientOfNaturalLogs,
    QuotientOfDecimalLogs,
}

/// What a substring that starts at 0 is.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum SubstringFromZero {
    /// It starts one place before the text, and so has one character fewer.
    BeforeFirst,
    AtFirst,
    Empty,
}

/// What a substring with a negative count is.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum NegativeCount {
    /// So many characters before its start.
    Backwards,
    /// All but so many characters at the text's end.
    LeavesEnd,
    Empty,
}

/// What the part `millisecond` counts.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Millisecond {
    OfMinute,
    FractionalOfMinute,
    OfSecond,
}

/// What `date_diff` counts between two times.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum DateDiff {
    /// The starts of units, but whole weeks of days.
    StartsButWholeWeeks,
    Starts,
    /// Whole units, with months as Java counts them.
    WholeUnits,
}

/// Which instant is meant by a time that a zone's clocks show twice, or skip.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum AmbiguousTime {
    Later,
    /// The earlier of two. A time that is skipped goes forward.
    EarlierIfTwice,
    /// The earlier of two. A time that is skipped goes back, though never into the day before.
    Earlier,
}

/// The language of the patterns of `to_char`, `to_date` and `to_timestamp`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum TimePatterns {
    /// The pattern's own look decides.
    Guessed,
    /// Codes such as `YYYY-MM-DD HH24:MI`.
    Templates,
    /// Codes such as `yyyy-MM-dd HH:mm`.
    Java,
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
    null_order: NullOrder::Last,
    small_dictionaries_are_enums: false,
    left_join_fills_defaults: false,
    integer_division: true,
    divide_function_truncates: false,
    decimal_quotient: DecimalQuotient::Full,
    whole_decimals_keep_fraction: false,
    has_numeric_results: false,
    single_arithmetic: SingleArithmetic::Always,
    float_half: FloatHalf::AwayFromZero,
    nan_is_unordered: false,
    isnan_of_null_is_false: false,
    divides_floats_by_zero: false,
    log_is_natural: false,
    log_to_base: LogToBase::Exact,
    invalid_log_is_null: false,
    invalid_root_is_error: false,
    has_own_logarithms: false,
    bare_float_is_double: false,
    bare_decimal_scale: None,
    cast_to_integer_cuts: false,
    cast_to_decimal_cuts: false,
    rounds_to_whole_decimals: false,
    casts_times_as_seconds: false,
    try_cast_takes_only_digits: false,
    counts_bytes: false,
    casts_arguments_to_text: false,
    recases_fully: false,
    substring_from_zero: SubstringFromZero::BeforeFirst,
    substring_starts_from_end: true,
    substring_negative_count: NegativeCount::Backwards,
    negative_left_is_empty: false,
    trim_takes_characters_first: false,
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
    has_strict_networks: false,
    weeks_start_on_sunday: false,
    dayofweek_is_iso: false,
    dow_starts_at_one: false,
    epoch_is_whole: false,
    second_has_fraction: false,
    millisecond: Millisecond::OfMinute,
    adds_seconds_to_times: false,
    date_diff: DateDiff::StartsButWholeWeeks,
    times_keep_zones: false,
    offsets_count_westwards: false,
    ambiguous_time: AmbiguousTime::Later,
    time_patterns: TimePatterns::Guessed,
    abbreviates_day_names: false,
    writes_utc_as_z: false,
    from_unixtime_gives_text: false,
    sums_singles_as_singles: true,
    rounds_decimal_means: false,
    variance_subtracts_floats: false,
    quantile_interpolates: false,
    quantiles_are_approximate: false,
    ranks_in_floats: false,
    cuts_decimal_quantiles: false,
    empty_aggregates_are_zero: false,
    absent_keys_are_zero: false,
    grouping_sets_total_no_rows: true,
    has_final_keyword: false,
    groups_by_position: true,
    needs_typed_literals: false,
    dates_cut_literal_times: false,
};

pub(super) const DUCKDB: Traits = Traits {
    is_engine: true,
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
    rounds_to_whole_decimals: true,
    sums_singles_as_singles: false,
    cuts_decimal_quantiles: true,
    ..NEUTRAL
};

pub(super) const POSTGRES: Traits = Traits {
    is_engine: true,
    like_escape: Some("\\"),
    null_order: NullOrder::Greatest,
    whole_decimals_keep_fraction: true,
    has_numeric_results: true,
    single_arithmetic: SingleArithmetic::AmongSingles,
    float_half: FloatHalf::ToEvenIfWhole,
    invalid_root_is_error: true,
    bare_float_is_double: true,
    rounds_to_whole_decimals: true,
    substring_starts_from_end: false,
    substring_negative_count: NegativeCount::Empty,
    empty_separator_splits_nothing: true,
    dot_matches_newline: true,
    has_strict_networks: true,
    second_has_fraction: true,
    millisecond: Millisecond::FractionalOfMinute,
    offsets_count_westwards: true,
    time_patterns: TimePatterns::Templates,
    ranks_in_floats: true,
    dates_cut_literal_times: true,
    ..NEUTRAL
};

pub(super) const CLICKHOUSE: Traits = Traits {
    is_engine: true,
    string_escapes: StringEscapes::KeepUnknown,
    name_quotes: NameQuotes::EscapedBackticks,
    like_escape: Some("\\"),
    aliases_hide_columns: true,
    integers_are_conditions: true,
    in_ignores_null: true,
    xor_is_logical: true,
    left_join_fills_defaults: true,
    integer_division: false,
    decimal_quotient: DecimalQuotient::Cut,
    single_arithmetic: SingleArithmetic::Never,
    float_half: FloatHalf::ToEven,
    nan_is_unordered: true,
    divides_floats_by_zero: true,
    log_is_natural: true,
    log_to_base: LogToBase::QuotientOfNaturalLogs,
    bare_decimal_scale: Some(0),
    cast_to_integer_cuts: true,
    cast_to_decimal_cuts: true,
    casts_times_as_seconds: true,
    try_cast_takes_only_digits: true,
    counts_bytes: true,
    recases_fully: true,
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
    has_final_keyword: true,
    groups_by_position: false,
    needs_typed_literals: true,
    ..NEUTRAL
};

pub(super) const SPARK: Traits = Traits {
    is_engine: true,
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
    isnan_of_null_is_false: true,
    log_is_natural: true,
    log_to_base: LogToBase::QuotientOfNaturalLogs,
    invalid_log_is_null: true,
    has_own_logarithms: true,
    bare_decimal_scale: Some(0),
    cast_to_integer_cuts: true,
    rounds_to_whole_decimals: true,
    casts_times_as_seconds: true,
    casts_arguments_to_text: true,
    recases_fully: true,
    substring_from_zero: SubstringFromZero::AtFirst,
    substring_negative_count: NegativeCount::Empty,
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
    ..NEUTRAL
};
