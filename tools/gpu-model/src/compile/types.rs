//! How a type lies in memory, with WGSL's padding, and in registers, with none.
//!
//! Offsets and strides are naga's, but for one thing: naga gives a `bool` one byte, and here it has a word, as WGSL
//! says. Only workgroup memory can hold one, so the host never sees the difference.

use naga::{ArraySize, Handle, Module, Scalar, ScalarKind, TypeInner, VectorSize};

use super::{Result, Unsupported};
use crate::code::RuntimeArray;

#[derive(Clone, Debug)]
pub struct Type {
    pub form: Form,
    /// The scalars in it, which is the registers that it takes.
    pub components: usize,
    pub size_words: usize,
    align_words: usize,
}

#[derive(Clone, Debug)]
pub enum Form {
    Scalar(ScalarKind),
    Atomic(ScalarKind),
    Vector(Elements),
    /// The elements are columns.
    Matrix(Elements),
    Array(Elements),
    Struct(Vec<Part>),
}

#[derive(Clone, Debug)]
pub struct Elements {
    pub element: Box<Type>,
    /// `None` for a runtime array.
    pub count: Option<usize>,
    pub stride_words: usize,
}

/// A member or an element, and where it starts.
#[derive(Clone, Debug)]
pub struct Part {
    pub ty: Type,
    pub at_word: usize,
    pub at_component: usize,
}

fn words(bytes: u32) -> usize {
    bytes.div_ceil(4) as usize
}

impl Type {
    pub fn of(module: &Module, handle: Handle<naga::Type>) -> Result<Self> {
        Self::new(module, &module.types[handle].inner)
    }

    /// For a pointer, the type that it points to.
    pub fn new(module: &Module, inner: &TypeInner) -> Result<Self> {
        match *inner {
            TypeInner::Pointer { base, .. } => Self::of(module, base),
            TypeInner::Scalar(scalar) | TypeInner::ValuePointer { size: None, scalar, .. } => Self::scalar(scalar),
            TypeInner::Atomic(scalar) => Ok(Self { form: Form::Atomic(scalar.kind), ..Self::scalar(scalar)? }),
            TypeInner::Vector { size, scalar } | TypeInner::ValuePointer { size: Some(size), scalar, .. } => {
                Self::vector(size, scalar)
            }
            TypeInner::Matrix { columns, rows, scalar } => {
                Ok(Self::sequence(Form::Matrix, Self::vector(rows, scalar)?, Some(columns as usize), 0))
            }
            TypeInner::Array { base, size, stride } => {
                let count = match size {
                    ArraySize::Constant(count) => Some(count.get() as usize),
                    ArraySize::Dynamic => None,
                    ArraySize::Pending(_) => return Err(Unsupported("an override".to_owned())),
                };
                Ok(Self::sequence(Form::Array, Self::of(module, base)?, count, words(stride)))
            }
            TypeInner::Struct { ref members, span } => Self::structure(module, members, words(span)),
            ref other => Err(Unsupported::variant("type", other)),
        }
    }

    fn scalar(scalar: Scalar) -> Result<Self> {
        if scalar.width != 4 && scalar.kind != ScalarKind::Bool {
            return Err(Unsupported(format!("a scalar of {} bits", 8 * scalar.width)));
        }
        Ok(Self { form: Form::Scalar(scalar.kind), components: 1, size_words: 1, align_words: 1 })
    }

    fn vector(size: VectorSize, scalar: Scalar) -> Result<Self> {
        let packed = Self::sequence(Form::Vector, Self::scalar(scalar)?, Some(size as usize), 0);
        Ok(Self { align_words: packed.size_words.next_power_of_two(), ..packed })
    }

    fn sequence(form: fn(Elements) -> Form, element: Self, count: Option<usize>, min_stride_words: usize) -> Self {
        let stride_words = element.size_words.next_multiple_of(element.align_words).max(min_stride_words);
        Self {
            components: count.unwrap_or(0) * element.components,
            size_words: count.unwrap_or(0) * stride_words,
            align_words: element.align_words,
            form: form(Elements { element: Box::new(element), count, stride_words }),
        }
    }

    fn structure(module: &Module, members: &[naga::StructMember], min_size_words: usize) -> Result<Self> {
        let mut parts = Vec::new();
        let mut components = 0;
        let mut end_word = 0_usize;
        let mut align_words = 1;
        for member in members {
            let ty = Self::of(module, member.ty)?;
            let at_word = end_word.next_multiple_of(ty.align_words).max(words(member.offset));
            let at_component = components;
            components += ty.components;
            end_word = at_word + ty.size_words;
            align_words = align_words.max(ty.align_words);
            parts.push(Part { ty, at_word, at_component });
        }
        let size_words = end_word.next_multiple_of(align_words).max(min_size_words);
        Ok(Self { form: Form::Struct(parts), components, size_words, align_words })
    }

    /// Those of a vector, a matrix or an array. Validation lets nothing else be indexed.
    pub fn elements(&self) -> &Elements {
        match &self.form {
            Form::Vector(elements) | Form::Matrix(elements) | Form::Array(elements) => elements,
            other => unreachable!("{other:?} has no elements"),
        }
    }

    pub fn part(&self, index: usize) -> Part {
        if let Form::Struct(members) = &self.form {
            return members[index].clone();
        }
        let Elements { element, stride_words, .. } = self.elements();
        Part { ty: Self::clone(element), at_word: index * stride_words, at_component: index * element.components }
    }

    /// The kind of the first scalar.
    pub fn kind(&self) -> ScalarKind {
        match self.form {
            Form::Scalar(kind) | Form::Atomic(kind) => kind,
            _ => self.part(0).ty.kind(),
        }
    }

    /// Each scalar's word and kind, in order.
    pub fn scalars(&self) -> Vec<(usize, ScalarKind)> {
        let part_count = match &self.form {
            Form::Scalar(kind) | Form::Atomic(kind) => return vec![(0, *kind)],
            Form::Struct(members) => members.len(),
            _ => self.elements().count.unwrap_or(0),
        };
        let mut scalars = Vec::new();
        for part in (0..part_count).map(|index| self.part(index)) {
            scalars.extend(part.ty.scalars().into_iter().map(|(at_word, kind)| (part.at_word + at_word, kind)));
        }
        scalars
    }

    /// The runtime array that this is, or ends in.
    pub fn runtime_array(&self) -> Option<RuntimeArray> {
        match &self.form {
            &Form::Array(Elements { count: None, stride_words, .. }) => Some(RuntimeArray { at_word: 0, stride_words }),
            Form::Struct(members) => {
                let last = members.last()?;
                Some(RuntimeArray { at_word: last.at_word, ..last.ty.runtime_array()? })
            }
            _ => None,
        }
    }
}
