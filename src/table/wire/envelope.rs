//! Marks each message with the version that wrote it.

use datafusion::common::{exec_datafusion_err, exec_err};
use datafusion::error::Result;
use prost::Message;

const VERSION: &str = env!("CARGO_PKG_VERSION");

#[derive(Clone, PartialEq, Message)]
struct Envelope {
    #[prost(string, tag = "1")]
    version: String,
    #[prost(bytes, tag = "2")]
    message: Vec<u8>,
}

/// Appends a message, and the version that wrote it.
pub(super) fn seal(message: &impl Message, out: &mut Vec<u8>) {
    out.extend(Envelope { version: VERSION.to_owned(), message: message.encode_to_vec() }.encode_to_vec());
}

/// Undoes [`seal`].
pub(super) fn unseal<M: Message + Default>(bytes: &[u8]) -> Result<M> {
    let malformed = |error| exec_datafusion_err!("a plan is malformed: {error}");
    let Envelope { version, message } = Envelope::decode(bytes).map_err(malformed)?;
    if version != VERSION {
        return exec_err!("a plan from walkstore {version} reached walkstore {VERSION}; run one version");
    }
    M::decode(&message[..]).map_err(malformed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_of_another_version_is_refused() {
        let mut own = Vec::new();
        seal(&7u64, &mut own);
        assert_eq!(unseal::<u64>(&own).unwrap(), 7);
        let other = Envelope { version: "0.0.1".to_owned(), message: 7u64.encode_to_vec() };
        let error = unseal::<u64>(&other.encode_to_vec()).unwrap_err().to_string();
        assert!(error.contains("0.0.1") && error.contains(VERSION), "{error}");
    }
}
