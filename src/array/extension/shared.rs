//! The labels and models that many elements share, stored once as a dictionary value.

use std::sync::Arc;

use arrow::datatypes::DataType;
use bytes::Bytes;

use crate::array::labels::Labels;
use crate::code::{Code, Model, TableBudget, read_model};
use crate::error::{Error, Place, Result, check};
use crate::succinct::{Fields, PutFields};

pub(super) struct SharedModels {
    pub(super) labels: Arc<Labels>,
    pub(super) models: Vec<Arc<dyn Model>>,
    /// Every chunk's checksum starts from this one, so a chunk cannot be read with the wrong model.
    pub(super) checksum: u32,
}

impl SharedModels {
    /// The stored form of these labels and models, with its checksum.
    pub(super) fn write(labels: &Labels, models: &[Arc<dyn Model>]) -> Result<(Vec<u8>, u32)> {
        let mut body = Vec::new();
        body.put_string(labels.data_type().to_string().as_bytes());
        body.put_string(&labels.list().write()?);
        body.put_varint(models.len() as u64);
        for model in models {
            body.push(model.code().id());
            body.put_string(model.bytes());
        }
        let mut budget = TableBudget::new(body.len());
        models.iter().try_for_each(|model| budget.spend(model.as_ref()))?;
        let checksum = crc32fast::hash(&body);
        Ok(([&checksum.to_le_bytes(), &body[..]].concat(), checksum))
    }

    pub(super) fn read(stored: Bytes, value_type: &DataType) -> Result<Self> {
        let mut budget = TableBudget::new(stored.len());
        let mut fields = Fields::new(stored.clone());
        let checksum = fields.u32()?;
        check!(checksum == crc32fast::hash(&stored[4..]), "its checksum does not match");
        let name = fields.string()?;
        let name = String::from_utf8_lossy(&name[..name.len().min(256)]);
        if name.parse::<DataType>().ok().as_ref() != Some(value_type) {
            return Err(Error::corrupt(format_args!("its values are {name:?}, not {value_type}")));
        }
        let labels = Arc::new(Labels::read(value_type, fields.string()?).at(|| "labels")?);
        let models = fields.list(|fields| {
            let model = read_model(Code::from_id(fields.byte()?)?, fields.string()?, labels.len())?;
            budget.spend(model.as_ref()).map(|()| model)
        })?;
        fields.finish().map(|()| Self { labels, models, checksum })
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.labels.memory_bytes() + self.models.iter().map(|model| model.table_bytes()).sum::<usize>()
    }
}
