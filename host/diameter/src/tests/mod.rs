mod base_protocol;
mod codec;
mod node;
mod peer;
