//! Takes a file apart as `docs/format.md` describes it, and puts changed parts together under valid checksums.

/// One field of a footer, with the bytes that it points to.
#[derive(Clone, Debug)]
pub(crate) enum Item {
    Bytes(Vec<u8>),
    Number(u64),
    /// The byte that starts a column, and says which parts it has.
    Column(u8),
    /// A page that is not squeezed, whether or not the file has it so.
    Page(Role, Vec<u8>),
    /// The lengths in bits of a chunk's milestone page, block page and offsets, and its bytes.
    Chunk([u64; 3], Vec<u8>),
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Role {
    Labels,
    Model,
    Tally,
    ParquetData,
    ParquetIndex,
    /// Any page of numbers or of runs, a map, or exceptions.
    Values,
}

pub(crate) fn varint(mut number: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while number >= 128 {
        bytes.push(number as u8 | 128);
        number >>= 7;
    }
    bytes.push(number as u8);
    bytes
}

/// Fields of a footer that are all varints.
pub(crate) fn numbers(numbers: &[u64]) -> Item {
    Item::Bytes(numbers.iter().copied().flat_map(varint).collect())
}

/// Removes a varint from the front of `bytes`.
pub(crate) fn number(bytes: &mut &[u8]) -> Option<u64> {
    let digits = bytes.split_off(..=bytes.iter().take(10).position(|&byte| byte < 128)?)?;
    Some(digits.iter().rfold(0, |number, &digit| number << 7 | u64::from(digit & 127)))
}

fn unsqueeze(mut bytes: &[u8]) -> Vec<u8> {
    if number(&mut bytes) == Some(0) { bytes.to_vec() } else { zstd::decode_all(bytes).unwrap() }
}

struct Parser<'a> {
    file: &'a [u8],
    footer: &'a [u8],
    items: Vec<Item>,
}

impl Parser<'_> {
    fn number(&mut self) -> u64 {
        let number = number(&mut self.footer).unwrap();
        self.items.push(Item::Number(number));
        number
    }

    fn string(&mut self) -> usize {
        let len = self.number() as usize;
        self.items.push(Item::Bytes(self.footer.split_off(..len).unwrap().to_vec()));
        len
    }

    fn list(&mut self, item: impl Fn(&mut Self)) {
        (0..self.number()).for_each(|_| item(self));
    }

    fn location(&mut self, len: u64) -> Vec<u8> {
        let bytes = &self.file[number(&mut self.footer).unwrap() as usize..][..len as usize];
        assert_eq!(self.footer.split_off(..4).unwrap(), crc32fast::hash(bytes).to_le_bytes());
        bytes.to_vec()
    }

    fn page(&mut self, role: Role) {
        let len = number(&mut self.footer).unwrap();
        let bytes = self.location(len);
        let is_squeezed = matches!(role, Role::Labels | Role::ParquetIndex);
        self.items
            .push(Item::Page(role, if is_squeezed { [vec![0], unsqueeze(&bytes)].concat() } else { bytes }));
    }

    fn column(&mut self) {
        let parts = *self.footer.split_off_first().unwrap();
        self.items.push(Item::Column(parts));
        if parts & 1 != 0 {
            self.number();
            self.page(Role::Labels);
            self.list(|this| {
                this.number();
                this.page(Role::Model);
            });
            self.list(|this| {
                let _rows_and_model = (this.number(), this.number());
                let bits = [(); 3].map(|()| number(&mut this.footer).unwrap());
                let bytes = this.location(bits[0].div_ceil(8) + bits[1].div_ceil(8));
                this.items.push(Item::Chunk(bits, bytes));
            });
            (0..2).for_each(|_| self.list(|this| this.page(Role::Tally)));
        }
        if parts & 4 != 0 {
            let _states_labels_and_parent = (self.number(), self.page(Role::Labels), self.number());
            self.page(Role::Values);
            self.list(|this| this.list(|this| this.page(Role::Values)));
            (0..2).for_each(|_| self.list(|this| this.page(Role::Tally)));
        }
        if parts & 8 != 0 {
            self.number();
            self.list(|this| _ = (this.number(), this.page(Role::Values), this.page(Role::Values)));
            self.page(Role::Values);
        }
        if parts & 16 != 0 {
            self.list(|this| (0..=this.number().div_ceil(1 << 14)).for_each(|_| this.page(Role::Values)));
            self.page(Role::Values);
        }
        if parts & 2 != 0 {
            self.list(|this| _ = this.number());
            self.list(|this| this.page(Role::ParquetData));
            self.page(Role::ParquetIndex);
        }
    }
}

/// The items of a valid file.
pub(crate) fn take_apart(file: &[u8]) -> Vec<Item> {
    let end = file.len() - 16;
    let footer =
        unsqueeze(&file[end - u32::from_le_bytes(*file[end..].first_chunk().unwrap()) as usize..end]);
    let mut parser = Parser { file, footer: &footer, items: Vec::new() };
    parser.number();
    if parser.string() == 0 {
        parser.list(|this| _ = (this.string(), this.number()));
    }
    parser.list(|this| _ = this.number());
    if file[end + 4] == 1 {
        // Files are put together in format 2: this one is no log, and replaces nothing.
        parser.items.push(Item::Bytes(vec![0, 0]));
    } else {
        if parser.number() > 0 {
            parser.number();
        }
        assert_eq!(parser.number(), 0);
    }
    while !parser.footer.is_empty() {
        parser.column();
    }
    parser.items
}

/// The start of a file with all its pages, and its footer.
pub(crate) fn lay_out(items: &[Item]) -> (Vec<u8>, Vec<u8>) {
    let mut body = b"WALK".to_vec();
    let mut footer = vec![0];
    for item in items {
        let (numbers, page) = match item {
            Item::Bytes(bytes) => {
                footer.extend(bytes);
                continue;
            }
            Item::Column(parts) => (vec![(*parts).into()], None),
            Item::Number(number) => (vec![*number], None),
            Item::Page(_, bytes) => (vec![bytes.len() as u64], Some(bytes)),
            Item::Chunk(bits, bytes) => (bits.to_vec(), Some(bytes)),
        };
        footer.extend(numbers.into_iter().flat_map(varint));
        if let Some(page) = page {
            footer.extend(varint(body.len() as u64).into_iter().chain(crc32fast::hash(page).to_le_bytes()));
            body.extend(page);
        }
    }
    (body, footer)
}

/// Ends a file with a footer and a valid trailer.
pub(crate) fn seal(body: &[u8], footer: &[u8]) -> Vec<u8> {
    let checked = [footer, &(footer.len() as u32).to_le_bytes(), &2u32.to_le_bytes()].concat();
    [body, &checked, &crc32fast::hash(&checked).to_le_bytes(), b"WALK"].concat()
}

pub(crate) fn put_together(items: &[Item]) -> Vec<u8> {
    let (body, footer) = lay_out(items);
    seal(&body, &footer)
}
