//! The words of the refusals that differ between mending by a seal and mending by a copy.

pub(super) struct Wording {
    /// What has the true values.
    pub source: &'static str,
    /// It follows `columns`, for those of which the source has no values.
    pub unchecked: &'static str,
    /// What to do about a row that may be a changed one, and about rows that differ in unchecked columns.
    pub if_unpaired: &'static str,
    pub if_unlike: &'static str,
    /// What to do for want of a catalog, and if that lacks a column.
    pub if_no_catalog: &'static str,
    pub if_no_column: &'static str,
    /// What to do about rows that ClickHouse would merge, and about their older versions.
    pub if_merging: &'static str,
    pub if_versioned: &'static str,
}

pub(super) const BY_SEAL: Wording = Wording {
    source: "the seal",
    unchecked: "outside the query",
    if_unpaired: "seal with --id, or mend it by hand",
    if_unlike: "remove the surplus by hand, or use --additive if they are parts of a total",
    if_no_catalog: "give repair the URL of the server",
    if_no_column: "select the table's own columns with --server-query",
    if_merging: "read the table with FINAL and have its sorting key in the query, or mend it by hand",
    if_versioned: "have the sorting key in the query",
};

pub(super) const BY_COPY: Wording = Wording {
    source: "the first table",
    unchecked: "that were not compared",
    if_unpaired: "give --id, or mend it by hand",
    if_unlike: "remove the surplus by hand",
    if_no_catalog: "give the URL of the server as the second side",
    if_no_column: "give --sql the table that is the second side",
    if_merging: "run OPTIMIZE TABLE with FINAL and compare its whole sorting key, or mend it by hand",
    if_versioned: "compare its whole sorting key",
};

impl Wording {
    pub fn may_be_changed(&self) -> String {
        let Self { unchecked, if_unpaired, .. } = self;
        format!("it may be a changed form of a missing row, and its columns {unchecked} would be lost; {if_unpaired}")
    }

    pub fn copies_differ(&self) -> String {
        let Self { source, unchecked, if_unlike, .. } = self;
        format!("its rows differ in columns {unchecked}, and {source} cannot tell which to keep; {if_unlike}")
    }
}
