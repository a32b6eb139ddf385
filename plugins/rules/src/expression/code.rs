//! The bytes that an expression is lowered to.
//!
//! A node is its [`Op`], the length of its body in two bytes, and the body. The body is a constant,
//! or the operands' nodes one after another. So an operand that is not needed is skipped unread.

/// Defines [`Op`], and the way back to it from its byte.
macro_rules! operations {
    ($($(#[$doc:meta])* $name:ident = $byte:literal,)+) => {
        /// What a node does.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Op {
            $($(#[$doc])* $name = $byte,)+
        }

        impl Op {
            fn from_byte(byte: u8) -> Option<Self> {
                match byte {
                    $($byte => Some(Self::$name),)+
                    _ => None,
                }
            }
        }
    };
}

operations! {
    Null = 0,
    False = 1,
    True = 2,
    Int = 3,
    Double = 4,
    Text = 5,
    List = 6,
    /// Keys and values take turns.
    Map = 7,
    /// The body is an index into the table of facts. For a fact of the clock, a zone may follow.
    Fact = 8,
    /// The variable of a macro such as `exists`. The body says which, counting from the outermost.
    Local = 9,
    And = 10,
    Or = 11,
    Not = 12,
    Choose = 13,
    Equal = 14,
    NotEqual = 15,
    Less = 16,
    AtMost = 17,
    Greater = 18,
    AtLeast = 19,
    In = 20,
    Add = 21,
    Subtract = 22,
    Multiply = 23,
    Divide = 24,
    Remainder = 25,
    Negate = 26,
    Index = 27,
    Field = 28,
    Has = 29,
    Exists = 30,
    All = 31,
    ExistsOne = 32,
    /// `map` and `filter`. The operands are the range, a condition and the item to collect.
    Collect = 33,
    Size = 34,
    Contains = 35,
    StartsWith = 36,
    EndsWith = 37,
    Matches = 38,
    LowerAscii = 39,
    UpperAscii = 40,
    Substring = 41,
    Split = 42,
    ToInt = 43,
    ToDouble = 44,
    ToText = 45,
    Dynamic = 46,
    Listed = 47,
    Lookup = 48,
}

/// One node of an expression, with all that is under it.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    /// What the node does.
    pub op: Op,
    /// Its constant, or its operands.
    pub body: &'a [u8],
}

impl<'a> Node<'a> {
    /// The node that `code` begins with.
    pub fn first(code: &'a [u8]) -> Option<Self> {
        Nodes(code).next()
    }

    /// The nodes in the body.
    pub fn operands(self) -> Nodes<'a> {
        Nodes(self.body)
    }
}

/// Nodes that lie one after another.
pub struct Nodes<'a>(&'a [u8]);

impl<'a> Iterator for Nodes<'a> {
    type Item = Node<'a>;

    #[inline]
    fn next(&mut self) -> Option<Node<'a>> {
        let (&[op, low, high], rest) = self.0.split_first_chunk()?;
        let (body, rest) = rest.split_at_checked(u16::from_le_bytes([low, high]).into())?;
        self.0 = rest;
        Some(Node { op: Op::from_byte(op)?, body })
    }
}

/// Makes a node. Returns `None` if the body is too long.
pub fn encode(op: Op, body: &[u8]) -> Option<Vec<u8>> {
    let length = u16::try_from(body.len()).ok()?;
    let mut code = Vec::with_capacity(3 + body.len());
    code.push(op as u8);
    code.extend_from_slice(&length.to_le_bytes());
    code.extend_from_slice(body);
    Some(code)
}
