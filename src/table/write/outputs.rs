//! The files that one write has under way, which no reader can see yet.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use object_store::ObjectStore;
use object_store::path::{Path, PathPart};
use rayon::prelude::*;

use super::partition::PartitionRows;
use crate::error::Place;
use crate::table::folder::commit::{Destination, MAX_UPLOAD_BYTES, Staged};
use crate::table::folder::fetch::is_local;
use crate::{StreamWriter, WriteOptions};

/// There is a file for each partition, but each is open only while it is being written to.
pub(super) struct Outputs {
    store: Arc<dyn ObjectStore>,
    destination: Destination,
    schema: SchemaRef,
    options: WriteOptions,
    /// A file of this size is ended, and another follows it.
    full_bytes: u64,
    writers: BTreeMap<Vec<String>, Output>,
    full: Vec<Staged>,
}

struct Output {
    name: String,
    writer: StreamWriter<Staged>,
}

impl Output {
    fn finish(self) -> Result<Staged> {
        let mut file = self.writer.finish().at(|| &self.name)?;
        file.close().at(|| &self.name)?;
        Ok(file)
    }
}

impl Outputs {
    pub(super) fn new(
        store: &Arc<dyn ObjectStore>,
        destination: Destination,
        schema: &SchemaRef,
        options: &WriteOptions,
    ) -> Result<Self> {
        // Faults in the options show even if no row comes.
        StreamWriter::new(std::io::sink(), Arc::clone(schema), options).at(|| &destination)?;
        let is_copied = matches!(destination, Destination::Directory(_)) && !is_local(store.as_ref());
        Ok(Self {
            store: Arc::clone(store),
            destination,
            schema: Arc::clone(schema),
            options: options.clone(),
            full_bytes: if is_copied { MAX_UPLOAD_BYTES } else { u64::MAX },
            writers: BTreeMap::new(),
            full: Vec::new(),
        })
    }

    pub(super) fn write_parts(&mut self, parts: Vec<PartitionRows>) -> Result<()> {
        for (folders, batch) in parts {
            let full_bytes = self.full_bytes;
            let Output { name, writer } = self.output(folders.clone())?;
            writer.write(&batch).at(|| &name)?;
            let (file, bytes) = writer.sink();
            file.close().at(|| &name)?;
            if bytes >= full_bytes {
                self.full.extend(self.writers.remove(&folders).map(Output::finish).transpose()?);
            }
        }
        Ok(())
    }

    /// The complete files, in the order to commit them in. A directory gets none without rows.
    pub(super) fn finish(mut self) -> Result<Vec<Staged>> {
        if !matches!(self.destination, Destination::Directory(_)) {
            self.output(Vec::new())?;
        }
        let last =
            self.writers.into_par_iter().map(|(_, output)| output.finish()).collect::<Result<Vec<_>>>()?;
        Ok(self.full.into_iter().chain(last).collect())
    }

    fn output(&mut self, folders: Vec<String>) -> Result<&mut Output> {
        let entry = match self.writers.entry(folders) {
            Entry::Occupied(entry) => return Ok(entry.into_mut()),
            Entry::Vacant(entry) => entry,
        };
        let mut destination = self.destination.clone();
        if let Destination::Directory(path) = &mut destination {
            for folder in entry.key() {
                let folder = PathPart::parse(folder).map_err(crate::Error::invalid)?;
                *path = Path::clone(path).join(folder);
            }
        }
        let name = destination.to_string();
        let file = Staged::new(Arc::clone(&self.store), destination)?;
        let mut writer = StreamWriter::new(file, Arc::clone(&self.schema), &self.options).at(|| &name)?;
        writer.sink().0.close().at(|| &name)?;
        Ok(entry.insert(Output { name, writer }))
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::{AsArray, Int64Array, RecordBatch};
    use arrow::datatypes::Int64Type;
    use object_store::ObjectStoreExt;
    use object_store::memory::InMemory;

    use super::*;
    use crate::Reader;
    use crate::table::folder::names::part_name;

    #[tokio::test]
    async fn a_file_that_is_too_large_to_copy_goes_on_in_another() {
        let store: Arc<dyn ObjectStore> = Arc::new(InMemory::new());
        let mut rng = fastrand::Rng::with_seed(1);
        let values: Vec<i64> = (0..1_500_000).map(|_| rng.i64(..)).collect();
        let batch =
            RecordBatch::try_from_iter([("n", Arc::new(Int64Array::from(values.clone())) as _)]).unwrap();
        let destination = Destination::Directory("t".into());
        let mut outputs = Outputs::new(&store, destination, &batch.schema(), &WriteOptions::new()).unwrap();
        assert!(outputs.full_bytes < 5 << 30);
        outputs.full_bytes = 1 << 20;
        outputs
            .write_parts((0..15).map(|part| (Vec::new(), batch.slice(part * 100_000, 100_000))).collect())
            .unwrap();

        let files = outputs.finish().unwrap();
        let mut read = Vec::<i64>::new();
        assert!(files.len() > 1);
        for (number, file) in (0..).zip(files) {
            file.commit().await.unwrap();
            let bytes =
                store.get(&Path::from("t").join(part_name(number))).await.unwrap().bytes().await.unwrap();
            for batch in Reader::from_bytes(bytes).unwrap().scan() {
                read.extend(batch.unwrap().column(0).as_primitive::<Int64Type>().values());
            }
        }
        assert!(read == values);
    }
}
