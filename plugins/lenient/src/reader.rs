//! A deserializer that ignores the letter case of keys and enum variants, and tracks the path to an
//! error.

use serde::de::{
    self, DeserializeOwned, DeserializeSeed, Deserializer, Error as _, IntoDeserializer, MapAccess,
    Visitor,
};
use serde_json::Value;

use crate::Error;

/// Converts `document` to a `T`, matching keys and enum variants in any letter case.
pub fn read<T: DeserializeOwned>(document: Value) -> Result<T, Error> {
    T::deserialize(Reader(document))
}

struct Reader(Value);

/// Returns `given` as one of the `known` names spells it. An exact match comes first.
fn respell(given: String, known: &[&str]) -> String {
    let alike = known.iter().find(|name| name.eq_ignore_ascii_case(&given));
    match alike {
        Some(name) if !known.contains(&given.as_str()) => (*name).to_owned(),
        _ => given,
    }
}

impl<'de> Deserializer<'de> for Reader {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.0 {
            Value::Array(items) => {
                let mut items = Items(items.into_iter().enumerate());
                let value = visitor.visit_seq(&mut items)?;
                if items.0.next().is_some() {
                    return Err(Error::custom("has too many items"));
                }
                Ok(value)
            }
            Value::Object(members) => visitor.visit_map(Members::new(members, &[])),
            Value::String(text) => visitor.visit_string(text),
            Value::Number(number) => match (number.as_u64(), number.as_i64()) {
                (Some(number), _) => visitor.visit_u64(number),
                (_, Some(number)) => visitor.visit_i64(number),
                _ => visitor.visit_f64(number.as_f64().unwrap_or(f64::NAN)),
            },
            Value::Bool(flag) => visitor.visit_bool(flag),
            Value::Null => visitor.visit_unit(),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.0.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        keys: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self.0 {
            Value::Object(members) => visitor.visit_map(Members::new(members, keys)),
            _ => Err(Error::custom("must be a table of keys and values")),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        words: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self.0 {
            Value::String(word) => visitor.visit_enum(respell(word, words).into_deserializer()),
            Value::Object(members) if members.len() == 1 => {
                visitor.visit_enum(Members::new(members, words))
            }
            _ => Err(Error::custom(format_args!("must be one of `{}`", words.join("`, `")))),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_unit()
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit
        unit_struct seq tuple tuple_struct map identifier
    }
}

struct Items(std::iter::Enumerate<std::vec::IntoIter<Value>>);

impl<'de> de::SeqAccess<'de> for Items {
    type Error = Error;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Error> {
        let Some((index, item)) = self.0.next() else { return Ok(None) };
        seed.deserialize(Reader(item))
            .map(Some)
            .map_err(|error| error.within(&format!("[{index}]")))
    }
}

struct Members {
    rest: serde_json::map::IntoIter,
    known: &'static [&'static str],
    /// The member whose key has just been read.
    current: (String, Value),
}

impl Members {
    fn new(members: serde_json::Map<String, Value>, known: &'static [&'static str]) -> Self {
        Self { rest: members.into_iter(), known, current: Default::default() }
    }
}

impl<'de> MapAccess<'de> for Members {
    type Error = Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Error> {
        let Some((key, value)) = self.rest.next() else { return Ok(None) };
        let key = respell(key, self.known);
        let parsed =
            seed.deserialize(Reader(key.as_str().into())).map_err(|error| error.within(&key));
        self.current = (key, value);
        parsed.map(Some)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Error> {
        let (key, value) = std::mem::take(&mut self.current);
        seed.deserialize(Reader(value)).map_err(|error| error.within(&key))
    }
}

/// An enum's variant is a table of one member.
impl<'de> de::EnumAccess<'de> for Members {
    type Error = Error;
    type Variant = Self;

    fn variant_seed<V: DeserializeSeed<'de>>(mut self, seed: V) -> Result<(V::Value, Self), Error> {
        let variant = self.next_key_seed(seed)?.ok_or_else(|| Error::custom("is empty"))?;
        Ok((variant, self))
    }
}

impl<'de> de::VariantAccess<'de> for Members {
    type Error = Error;

    fn unit_variant(mut self) -> Result<(), Error> {
        self.next_value()
    }

    fn newtype_variant_seed<T: DeserializeSeed<'de>>(mut self, seed: T) -> Result<T::Value, Error> {
        self.next_value_seed(seed)
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Error> {
        let (key, value) = self.current;
        Reader(value).deserialize_any(visitor).map_err(|error| error.within(&key))
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        keys: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        let (key, value) = self.current;
        Reader(value).deserialize_struct("", keys, visitor).map_err(|error| error.within(&key))
    }
}
