//! `COPY` and `INSERT`.

pub(crate) mod sink;
