//! What the library returns, as text for terminals, CSV files, pages and metrics.

pub mod answer;
pub mod audit_metrics;
pub mod audit_page;
pub mod differences;
pub mod http;
pub mod info;
pub mod metrics;
pub mod page;
pub mod report;
pub mod sketch_page;
pub mod tables;
pub mod terminal;
pub mod verdict;
